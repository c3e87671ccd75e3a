// Verdicts on one token, from forward-auth and from oauth2-proxy, with the same keys.
import { randomBytes } from 'node:crypto';
import { startMockBasil } from '../../src/mock/index.js';
import { freePort, statusOf } from '../support/http.js';
import { launch } from '../support/processes.js';
import { AS_EXECUTABLE, onNode, own, startBridgeProcess } from './contenders.js';

const ISS = 'spiffe://example.org';

export async function judges(alg) {
  const mock = await startMockBasil({ alg });
  own({ stop: () => mock.close() });
  const { jwks } = await startBridgeProcess(mock.socket, {});
  // A new one for each round, since a token lives for 300 s.
  const authorization = async () => `Bearer ${await mock.mint({ audience: 'api' })}`;

  async function start(name, commandAt, path, env) {
    const listen = `127.0.0.1:${await freePort()}`;
    const [command, ...args] = commandAt(listen);
    const [program, url] = [own(launch(command, args, { env })), `http://${listen}${path}`];
    const headers = { authorization: await authorization() };
    await program.until(async () => [200, 202].includes(await statusOf(url, { headers })));
    return { name, url, pid: program.child.pid, authorization };
  }

  const contenders = [];
  for (const { name, command, env } of [AS_EXECUTABLE, onNode()]) {
    const flags = `forward-auth --url ${jwks} --iss ${ISS} --audience api --listen`.split(' ');
    contenders.push(
      await start(`forward-auth, ${name}`, (listen) => [...command, ...flags, listen], '/', env),
    );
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
