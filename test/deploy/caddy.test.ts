import { expect, test } from 'vitest';
import { ca, writeCertificate } from '../support/certificates.js';
import { recipe } from '../support/gateways.js';
import { freePort, request, statusOf } from '../support/http.js';
import { launch } from '../support/processes.js';
import { bridgeOn, mockBasil, stopLater, tempDir, tempFile, tempSocket } from '../support/setup.js';

const NAME = 'keys.example.org';
const loopback = async () => `127.0.0.1:${await freePort()}`;

/** An ACME server that really validates, with a DNS server that resolves every name to loopback. */
async function startPebble(httpPort, tlsPort) {
  const [dns, acme, management] = [await loopback(), await loopback(), await loopback()];
  const unused = ['-http01=', '-https01=', '-tlsalpn01=', '-defaultIPv6='];
  const dnsFlags = [...unused, '-dns01', dns, '-management', await loopback()];
  await stopLater(launch('pebble-challtestsrv', dnsFlags)).printed(/Starting challenge servers/);

  const { 'cert-file': certificate, 'key-file': privateKey } = writeCertificate(tempDir());
  const addresses = { listenAddress: acme, managementListenAddress: management };
  const pebble = { ...addresses, certificate, privateKey, httpPort, tlsPort };
  const flags = ['-config', tempFile(JSON.stringify({ pebble }), 'pebble.json'), '-dnsserver', dns];
  const env = { PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0' };
  const rootUrl = `https://${management}/roots/0`;
  await stopLater(launch('pebble', flags, { env })).until(() => statusOf(rootUrl, { ca }));
  return { directory: `https://${acme}/dir`, root: (await request(rootUrl, { ca })).body };
}

test('Caddy gets a certificate by ACME, and serves the keys from the Unix listener', async () => {
  const [mock, socket] = [await mockBasil(), tempSocket()];
  const jwks = { listen: `unix://${socket}`, issuer: `https://${NAME}` };
  const bridge = await bridgeOn(mock.socket, {}, jwks);

  const [httpPort, httpsPort] = [await freePort(), await freePort()];
  const { directory, root } = await startPebble(httpPort, httpsPort);
  const options = `{
    admin off
    skip_install_trust
    default_bind 127.0.0.1
    http_port ${httpPort}
    https_port ${httpsPort}
    cert_issuer acme {
      dir ${directory}
      test_dir ${directory}
      trusted_roots ${tempFile(ca, 'ca.pem')}
    }
  }\n`;
  const site = recipe('Caddyfile', { '/run/basil-jwks-bridge/jwks.sock': socket });
  const home = tempDir();
  const env = { HOME: home, XDG_DATA_HOME: home, XDG_CONFIG_HOME: home };
  const flags = ['run', '--config', tempFile(options + site, 'Caddyfile')];
  const caddy = stopLater(launch('caddy', flags, { env }));

  const url = `https://127.0.0.1:${httpsPort}`;
  const client = { ca: root, servername: NAME, headers: { host: NAME } };
  const get = (path) => request(url + path, client);
  await caddy.until(() => statusOf(url, client));
  expect((await get('/jwks.json')).body).toEqual(mock.bundle());
  const discovery = JSON.parse((await get('/.well-known/openid-configuration')).body);
  expect(discovery.jwks_uri).toBe(`https://${NAME}/jwks.json`);

  await bridge.close();
  expect((await get('/jwks.json')).status).toBe(502);
  await mock.rotate();
  await bridgeOn(mock.socket, {}, jwks);
  expect((await get('/jwks.json')).body).toEqual(mock.bundle());
});
