// Each stack starts against the built bridge and gives a function that tries a token.
import { ca, writeCertificate } from '../support/certificates.js';
import {
  gatewayAt,
  recipe,
  startApache,
  startEnvoy,
  startGatewayJs,
  startNginx,
} from '../support/gateways.js';
import { freePort } from '../support/http.js';
import { launch, ROOT, verdictsOf } from '../support/processes.js';
import { needsRoot, serveProcess, stopLater, tempDir, tempFile } from '../support/setup.js';

const HERE = `${ROOT}test/interop`;

export function verifierAt(url, [command, ...args], env = {}, iss = 'spiffe://example.org') {
  return verdictsOf(stopLater(launch(command, [...args, url, iss, 'api'], { env })));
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
  'gateway.js': async (socket) =>
    gatewayAt(await startGatewayJs((await serveProcess(socket)).jwks)),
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
