// Verdicts on many tokens in turn, from forward-auth and from oauth2-proxy, with the same keys.
import { randomBytes, randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { stringify } from 'smol-toml';
import { startMockBasil } from '../../../src/mock/index.js';
import { freePort, statusOf } from '../../support/http.js';
import { launch, ROOT } from '../../support/processes.js';
import { AS_EXECUTABLE, formOf, onNode, own, scratch, startBridgeProcess } from './contenders.js';

export const ISS = 'spiffe://example.org';
const ROUTED = {
  'x-forwarded-method': 'GET',
  'x-forwarded-uri': '/api/v1/kind-999/7/items?page=2',
};

/** Tokens like Basil's that outlast the benchmark, and a bridge that publishes their key. */
export async function issue(alg, count) {
  const mock = await startMockBasil({ alg });
  own({ stop: () => mock.close() });
  const { publicKey, privateKey } = await generateKeyPair(alg);
  const kid = randomBytes(32).toString('base64url');
  const keys = [{ ...(await exportJWK(publicKey)), alg, kid, use: 'sig' }];
  const publish = () => mock.setBundles({ [ISS]: JSON.stringify({ keys, salt: randomUUID() }) });
  publish();
  const mint = (_, index) =>
    new SignJWT({ iss: ISS, sub: `${ISS}/caller-${index}`, aud: 'api', jti: randomUUID() })
      .setProtectedHeader({ alg, kid, typ: 'JWT' })
      .setIssuedAt()
      .setExpirationTime('1h')
      .sign(privateKey);
  const [file, tokens] = [
    join(scratch(), 'tokens'),
    await Promise.all(Array.from({ length: count }, mint)),
  ];
  writeFileSync(file, tokens.join('\n'));
  const { jwks } = await startBridgeProcess(mock.socket, {});
  return { jwks, file, first: tokens[0], publish };
}

function fileWithRoutes(count) {
  const routes = Array.from({ length: count }, (_, index) => [
    `GET /api/v1/kind-${index}/{id}/*`,
    'api',
  ]);
  const file = join(scratch(), 'forward-auth.toml');
  const rules = { api: { audience: 'api', allow: [`${ISS}/*`] } };
  writeFileSync(
    file,
    stringify({ rules, sites: { shop: { routes: Object.fromEntries(routes) } } }),
  );
  return file;
}

export async function judges({ alg, tokens, areNew, routes, reconnects }, baselines) {
  const { jwks, file, first, publish } = await issue(alg, tokens);
  const headers = { ...(routes && ROUTED), ...(reconnects && { connection: 'close' }) };
  const contenders = [];

  async function add(name, commandAt, path, env, more) {
    const port = await freePort();
    const [command, ...args] = commandAt(port);
    const [program, url] = [own(launch(command, args, { env })), `http://127.0.0.1:${port}${path}`];
    const options = { headers: { ...headers, authorization: `Bearer ${first}` } };
    await program.until(async () => [200, 202].includes(await statusOf(url, options)));
    contenders.push({
      name,
      url,
      pid: program.child.pid,
      headers,
      tokenFile: file,
      sent: 0,
      ...more,
    });
  }

  // Other bytes at the keys' URL make forward-auth forget every token.
  const memory = areNew ? { beforeRound: () => sleep(1200, publish()) } : { warmUpWith: tokens };
  const flags = `forward-auth --url ${jwks} --iss ${ISS} --admin-listen 127.0.0.1:0`;
  for (const { name, command, env } of [AS_EXECUTABLE, onNode(), ...baselines.map(formOf)]) {
    const commandWith = (rules) => (port) => [
      ...command,
      ...`${flags} ${rules} --listen 127.0.0.1:${port}`.split(' '),
    ];
    const oneRule = commandWith(`--audience api --allow ${ISS}/*`);
    await add(`forward-auth, ${name}`, oneRule, '/', env, memory);
    if (!routes) continue;
    const byRoute = commandWith(`--config ${fileWithRoutes(routes)}`);
    await add(`the same by route, ${name}`, byRoute, '/shop', env, memory);
  }
  if (routes) return contenders;

  const folder = scratch();
  writeFileSync(join(folder, 'jwks.json'), '');
  const reply = {
    'x-spiffe-id': `${ISS}/caller`,
    'cache-control': 'no-store',
    'content-length': 0,
  };
  writeFileSync(join(folder, 'headers.json'), JSON.stringify({ ...reply, etag: '"none"' }));
  for (const [name, { command, env }] of Object.entries({ Bun: AS_EXECUTABLE, Node: onNode() })) {
    const commandAt = (port) => [command[0], `${ROOT}test/suites/bench/bare.js`, port, folder];
    // This makes the executable run a script, as Bun would.
    await add(`bare node:http on ${name}`, commandAt, '/', { ...env, BUN_BE_BUN: '1' });
  }

  const { OAUTH2_PROXY_BIN } = process.env;
  const proxyFlags =
    `--provider=oidc --skip-oidc-discovery --oidc-issuer-url=${ISS} --oidc-jwks-url=${jwks}
    --oidc-enabled-signing-alg=${alg} --client-id=api --client-secret=unused --email-domain=*
    --cookie-secret=${randomBytes(16).toString('hex')} --skip-jwt-bearer-tokens
    --request-logging=false --auth-logging=false --http-address`.split(/\s+/);
  const commandAt = (port) => [OAUTH2_PROXY_BIN, ...proxyFlags, `127.0.0.1:${port}`];
  if (OAUTH2_PROXY_BIN) await add('oauth2-proxy', commandAt, '/oauth2/auth');
  else console.log('SKIPPED: oauth2-proxy needs OAUTH2_PROXY_BIN\n');
  return contenders;
}
