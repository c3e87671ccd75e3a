import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import { request, statusOf } from '../../support/http.js';
import { blocksOf, privateHost, readPage, sectionOf } from '../../support/pages.js';
import { BIN, ROOT, serving } from '../../support/processes.js';
import { mockBasil, stopLater, tempDir, tempFile } from '../../support/setup.js';

const NAME = 'keys.example.org';
const ACME = 'https://127.0.0.1:14000/dir';

/** An ACME server that really validates, with a DNS server that resolves every name to loopback. */
async function startPebble(host) {
  const unused = ['-http01=', '-https01=', '-tlsalpn01=', '-defaultIPv6='];
  const dnsFlags = [...unused, '-dns01', '127.0.0.1:53', '-management', '127.0.0.1:8055'];
  const dns = stopLater(host.launch('pebble-challtestsrv', dnsFlags));
  await dns.printed(/Starting challenge servers/);

  const { 'cert-file': certificate, 'key-file': privateKey } = writeCertificate(tempDir());
  const addresses = {
    listenAddress: new URL(ACME).host,
    managementListenAddress: '127.0.0.1:15000',
  };
  const pebble = { ...addresses, certificate, privateKey, httpPort: 80, tlsPort: 443 };
  const config = tempFile(JSON.stringify({ pebble }), 'pebble.json');
  const env = { PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0' };
  const rootUrl = `https://127.0.0.1:${await host.reach(15000)}/roots/0`;
  const acme = host.launch('pebble', ['-config', config, '-dnsserver', '127.0.0.1:53'], { env });
  await stopLater(acme).until(() => statusOf(rootUrl, { ca }));
  return (await request(rootUrl, { ca })).body;
}

test("with the page's two files, Caddy gets a certificate by ACME and serves the keys", async () => {
  const [mock, host] = [await mockBasil(), await privateHost()];
  const directories = `mount -t tmpfs none /run; cd /run; mkdir basil basil-jwks-bridge
    ln -s ${mock.socket} basil/basil.sock`;
  await host.mustRun('sh', ['-ec', directories]);
  const [toml] = blocksOf(sectionOf(readPage('install.md'), 'HTTPS with Caddy'), 'toml');
  const args = [BIN, 'serve', '--config', tempFile(toml)];
  const startBridge = () => serving(stopLater(host.launch(process.execPath, args)));
  const bridge = await startBridge();

  const root = await startPebble(host);
  const testCa = `{
    skip_install_trust
    cert_issuer acme {
      dir ${ACME}
      test_dir ${ACME}
      trusted_roots ${tempFile(ca, 'ca.pem')}
    }
  }\n`;
  const caddyfile = tempFile(testCa + readFileSync(`${ROOT}config/deploy/Caddyfile`), 'Caddyfile');
  const home = tempDir();
  const env = { HOME: home, XDG_DATA_HOME: home, XDG_CONFIG_HOME: home };
  const caddy = stopLater(host.launch('caddy', ['run', '--config', caddyfile], { env }));

  const url = `https://127.0.0.1:${await host.reach(443)}`;
  const client = { ca: root, servername: NAME, headers: { host: NAME } };
  const get = (path) => request(url + path, client);
  await caddy.until(() => statusOf(url, client));
  expect((await get('/jwks.json')).body).toEqual(mock.bundle());
  const discovery = JSON.parse((await get('/.well-known/openid-configuration')).body);
  expect(discovery.jwks_uri).toBe(`https://${NAME}/jwks.json`);

  await bridge.stop();
  expect((await get('/jwks.json')).status).toBe(502);
  await mock.rotate();
  await startBridge();
  expect((await get('/jwks.json')).body).toEqual(mock.bundle());
});
