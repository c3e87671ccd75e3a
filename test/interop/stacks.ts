// Each stack starts against the built bridge and gives a function that tries a token.
import { createInterface } from 'node:readline';
import { ca, writeCertificate } from '../support/certificates.js';
import { recipe, startApache, startEnvoy, startNginx } from '../support/gateways.js';
import { freePort, request } from '../support/http.js';
import { launch, ROOT } from '../support/processes.js';
import { needsRoot, serveProcess, stopLater, tempDir, tempFile } from '../support/setup.js';

const HERE = `${ROOT}test/interop`;

export const gatewayAt = (url) => async (token) => {
  const { status } = await request(url, { headers: { authorization: `Bearer ${token}` } });
  if (![200, 401, 403].includes(status)) throw new Error(`the gateway answered ${status}`);
  return status === 200;
};

export function verifierAt(url, [command, ...args], env = {}, iss = 'spiffe://example.org') {
  const program = stopLater(launch(command, [...args, url, iss, 'api'], { env }));
  const lines = createInterface({ input: program.child.stdout })[Symbol.asyncIterator]();
  return async (token) => {
    program.child.stdin.write(`${token}\n`);
    const { value = '' } = await lines.next();
    if (!/^(accepted spiffe:|rejected )/.test(value)) throw new Error(value + program.stderr);
    return value.startsWith('accepted');
  };
}

const library =
  (...command) =>
  async (socket) =>
    verifierAt((await serveProcess(socket)).jwks, command);

export async function bridgeBehindNginx(socket) {
  const port = await freePort();
  const jwks = { issuer: `https://127.0.0.1:${port}/basil`, tls: writeCertificate(tempDir()) };
  const bridge = await serveProcess(socket, {}, jwks);
  return startNginx(port, [bridge.url]);
}

/** `file` is one of the recipe's property files, and `changes` are made to its text. */
export async function startSpring(file, changes) {
  const port = await freePort();
  const properties = recipe(`../test/interop/spring/src/main/resources/${file}`, changes);
  const server = launch('java', [
    '-XX:TieredStopAtLevel=1',
    '-cp',
    `${HERE}/spring/target/classes:${HERE}/spring/target/dependency/*`,
    'example.ResourceServer',
    `--spring.config.location=${tempFile(properties, file)}`,
    '--server.address=127.0.0.1',
    `--server.port=${port}`,
  ]);
  await stopLater(server).printed(/Started ResourceServer/);
  return gatewayAt(`http://127.0.0.1:${port}`);
}

export const STACKS = {
  Envoy: async (socket) => gatewayAt(await startEnvoy((await serveProcess(socket)).url)),
  async Apache(socket, context) {
    needsRoot(context);
    const bridge = await serveProcess(socket, {}, { tls: writeCertificate(tempDir()) });
    return gatewayAt(await startApache(bridge.url));
  },
  'go-oidc through nginx': async (socket) =>
    verifierAt(await bridgeBehindNginx(socket), [`${ROOT}.cache/verify-go`], {
      SSL_CERT_FILE: tempFile(ca, 'ca.pem'),
    }),
  async 'go-oidc'(socket) {
    const listen = `127.0.0.1:${await freePort()}`;
    const { url } = await serveProcess(socket, {}, { listen, issuer: `http://${listen}` });
    return verifierAt(url, [`${ROOT}.cache/verify-go`]);
  },
  Spring: async (socket) =>
    startSpring('application.properties', {
      'http://127.0.0.1:8201': (await serveProcess(socket)).url,
    }),
  PyJWT: library(`${ROOT}.cache/venv/bin/python`, `${HERE}/python/verify.py`),
  Nimbus: library(
    'java',
    '-cp',
    `${HERE}/java/target/classes:${HERE}/java/target/dependency/*`,
    'Verify',
  ),
  'Rust jsonwebtoken': library(`${HERE}/rust/target/debug/verify`),
  jose: library(process.execPath, `${HERE}/node/jose.js`),
  'jsonwebtoken with jwks-rsa': library(process.execPath, `${HERE}/node/jsonwebtoken.js`),
};
