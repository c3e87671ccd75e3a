// Each stack starts against the built bridge and gives a function that tries a token.
// It takes Basil's socket, the test's context, and the `iss` to expect if that is not the usual one.
import { setTimeout as sleep } from 'node:timers/promises';
import { ca, writeCertificate } from '../../support/certificates.js';
import {
  gatewayAt,
  recipe,
  startApache,
  startEnvoy,
  startGatewayJs,
  startNginx,
  startNodeGateway,
} from '../../support/gateways.js';
import { freePort } from '../../support/http.js';
import { launch, ROOT, verdictsOf } from '../../support/processes.js';
import { needsRoot, serveProcess, stopLater, tempDir, tempFile } from '../../support/setup.js';
import { startProxy } from './proxies.js';

const RECIPES = `${ROOT}config/verifiers`;
const USUAL_ISS = 'spiffe://example.org';
const expecting = (iss = USUAL_ISS) => ({ [USUAL_ISS]: iss });

export async function secondsUntil(condition) {
  const startedAt = performance.now();
  while (!(await condition())) {
    if (performance.now() - startedAt > 20_000) throw new Error('the cache never turned over');
    await sleep(50);
  }
  return ((performance.now() - startedAt) / 1000).toFixed(1);
}

export function verifierAt(url, [command, ...args], env = {}, iss = USUAL_ISS) {
  return verdictsOf(stopLater(launch(command, [...args, url, iss, 'api'], { env })));
}

export const library =
  (...command) =>
  async (socket, _context, iss) =>
    verifierAt((await serveProcess(socket)).jwks, command, {}, iss);

export const apacheWith =
  (module, changes = {}) =>
  async (socket, context, iss) => {
    needsRoot(context);
    const { url } = await serveProcess(socket, {}, { tls: writeCertificate(tempDir()) });
    return startApache(url, module, { changes: { ...changes, ...expecting(iss) } });
  };

/** What takes each recipe's guard against look-alikes of `iss` out again. */
export const UNGUARDED = {
  oauth2: {
    'OAuth2TargetPass remote_user_claim=iss': '',
    [`Require expr "%{REMOTE_USER} == '${USUAL_ISS}'"`]: `Require oauth2_claim iss:${USUAL_ISS}`,
  },
  auth_openidc: { 'Require claim iss~/': '' },
  'go-oidc': { 'err = checkIss(token, iss)': '' },
  'golang-jwt': { 'jwt.MapClaims{}': '&jwt.RegisteredClaims{}' },
};

export const goOidc =
  (program = `${ROOT}.cache/verify-go`) =>
  async (socket, _context, iss) => {
    const listen = `127.0.0.1:${await freePort()}`;
    const { url } = await serveProcess(socket, {}, { listen, issuer: `http://${listen}` });
    return verifierAt(url, [program], {}, iss);
  };

export async function bridgeBehindNginx(socket, changes = {}) {
  const port = await freePort();
  const jwks = { issuer: `https://127.0.0.1:${port}/basil`, tls: writeCertificate(tempDir()) };
  const bridge = await serveProcess(socket, {}, jwks);
  return startNginx(port, [bridge.url], ca, changes);
}

/** `file` is one of the recipe's property files, and `changes` are made to its text. */
export async function startSpring(file, changes, javaOptions = []) {
  const port = await freePort();
  const properties = recipe(`verifiers/spring/src/main/resources/${file}`, changes);
  const server = launch('java', [
    '-XX:TieredStopAtLevel=1',
    ...javaOptions,
    '-cp',
    `${RECIPES}/spring/target/classes:${RECIPES}/spring/target/dependency/*`,
    'example.ResourceServer',
    `--spring.config.location=${tempFile(properties, file)}`,
    '--server.address=127.0.0.1',
    `--server.port=${port}`,
  ]);
  await stopLater(server).printed(/Started ResourceServer/);
  const url = `http://127.0.0.1:${port}`;
  return Object.assign(gatewayAt(url), { url });
}

const framework =
  (name) =>
  async (socket, _context, iss = USUAL_ISS) => {
    const [text, { url }] = [recipe(`verifiers/${name}/gateway.js`), await serveProcess(socket)];
    return gatewayAt(await startNodeGateway(text, url, { [`'${USUAL_ISS}'`]: `'${iss}'` }));
  };

/** test-gateway.test.ts runs each of these too. */
const HTTP_GATEWAYS = {
  // The proxy before it sees no key and no claim, so one stands for all.
  'forward-auth': async (socket, _context, iss = USUAL_ISS) =>
    gatewayAt((await startProxy('nginx', socket, { iss })).url),
  Envoy: async (socket, _context, iss) =>
    gatewayAt(await startEnvoy((await serveProcess(socket)).url, expecting(iss))),
  'gateway.js': async (socket, _context, iss) =>
    gatewayAt(await startGatewayJs((await serveProcess(socket)).jwks, expecting(iss))),
  Apache: async (...args) => gatewayAt(await apacheWith('oauth2')(...args)),
  Spring: async (socket, _context, iss) =>
    startSpring('application.properties', {
      'http://127.0.0.1:8210': (await serveProcess(socket)).url,
      ...expecting(iss),
    }),
  Hono: framework('hono'),
  Express: framework('express'),
  Fastify: framework('fastify'),
};

/** These read a token from each line of their input. */
export const LIBRARIES = {
  async 'go-oidc through nginx'(socket, _context, iss) {
    const env = { SSL_CERT_FILE: tempFile(ca, 'ca.pem') };
    return verifierAt(await bridgeBehindNginx(socket), [`${ROOT}.cache/verify-go`], env, iss);
  },
  'go-oidc': goOidc(),
  'golang-jwt': library(`${ROOT}.cache/verify-golang-jwt`),
  PyJWT: library(`${ROOT}.cache/venv/bin/python`, `${RECIPES}/pyjwt/verify.py`),
  Nimbus: library(
    'java',
    '-cp',
    `${RECIPES}/nimbus/target/classes:${RECIPES}/nimbus/target/dependency/*`,
    'Verify',
  ),
  'Rust jsonwebtoken': library(`${RECIPES}/rust-jsonwebtoken/target/debug/verify`),
  jose: library(process.execPath, `${RECIPES}/jose/jose.js`),
  'jsonwebtoken with jwks-rsa': library(
    process.execPath,
    `${RECIPES}/jsonwebtoken/jsonwebtoken.js`,
  ),
};

export const STACKS = { ...HTTP_GATEWAYS, ...LIBRARIES };
