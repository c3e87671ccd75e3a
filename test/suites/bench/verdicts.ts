// Verdicts on many tokens in turn, from forward-auth and from oauth2-proxy, with the same keys.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startMockBasil } from '../../../src/mock/index.js';
import { freePort, statusOf } from '../../support/http.js';
import { launch } from '../../support/processes.js';
import { AS_EXECUTABLE, formOf, onNode, own, scratch, startBridgeProcess } from './contenders.js';

const ISS = 'spiffe://example.org';
// A token lives for 300 s.
const MINT_AGAIN_MS = 200_000;

export async function judges({ alg, tokens: count }, baselines) {
  const mock = await startMockBasil({ alg });
  own({ stop: () => mock.close() });
  const { jwks } = await startBridgeProcess(mock.socket, {});
  const mint = (_, index) => mock.mint({ audience: 'api', spiffeId: `${ISS}/caller-${index}` });
  const file = join(scratch(), 'tokens');
  let mintedAt = 0;
  async function tokenFile() {
    if (Date.now() - mintedAt < MINT_AGAIN_MS) return file;
    mintedAt = Date.now();
    writeFileSync(file, (await Promise.all(Array.from({ length: count }, mint))).join('\n'));
    return file;
  }

  async function start(name, commandAt, path, env) {
    const listen = `127.0.0.1:${await freePort()}`;
    const [command, ...args] = commandAt(listen);
    const [program, url] = [own(launch(command, args, { env })), `http://${listen}${path}`];
    const headers = { authorization: `Bearer ${await mint(undefined, 0)}` };
    await program.until(async () => [200, 202].includes(await statusOf(url, { headers })));
    return { name, url, pid: program.child.pid, tokenFile, sent: 0 };
  }

  const contenders = [];
  const ours = [AS_EXECUTABLE, onNode()];
  for (const form of [...ours, ...baselines.map(formOf)]) {
    // A baseline may be too old to have metrics.
    const admin = ours.includes(form) ? '--admin-listen 127.0.0.1:0 ' : '';
    const flags = `forward-auth --url ${jwks} --iss ${ISS} --audience api ${admin}--listen`;
    const commandAt = (listen) => [...form.command, ...flags.split(' '), listen];
    contenders.push(await start(`forward-auth, ${form.name}`, commandAt, '/', form.env));
  }
  const { OAUTH2_PROXY_BIN } = process.env;
  if (!OAUTH2_PROXY_BIN) {
    console.log('SKIPPED: oauth2-proxy needs OAUTH2_PROXY_BIN\n');
    return contenders;
  }
  const flags =
    `--provider=oidc --skip-oidc-discovery --oidc-issuer-url=${ISS} --oidc-jwks-url=${jwks}
    --oidc-enabled-signing-alg=${alg} --client-id=api --client-secret=unused --email-domain=*
    --cookie-secret=${randomBytes(16).toString('hex')} --skip-jwt-bearer-tokens
    --request-logging=false --auth-logging=false --http-address`.split(/\s+/);
  return [
    ...contenders,
    await start('oauth2-proxy', (listen) => [OAUTH2_PROXY_BIN, ...flags, listen], '/oauth2/auth'),
  ];
}
