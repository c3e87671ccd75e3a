import { expect, test } from 'vitest';
import { ca, writeCertificate } from '../support/certificates.js';
import { request } from '../support/http.js';
import { cli, launchCli, serving } from '../support/processes.js';
import {
  configFile,
  mockBasil,
  serveProcess,
  stopLater,
  tempDir,
  tempSocket,
} from '../support/setup.js';

test('variables and flags alone serve over TLS, with no config file', async () => {
  const mock = await mockBasil();
  const tls = writeCertificate(tempDir());
  const env = {
    BASIL_JWKS_BRIDGE_SOCKET: mock.socket,
    BASIL_JWKS_BRIDGE_LISTEN: '127.0.0.1:0',
    BASIL_JWKS_BRIDGE_TLS_CERT_FILE: tls['cert-file'],
    BASIL_JWKS_BRIDGE_MAX_AGE_SECS: '1',
  };
  const flags = ['--tls-key-file', tls['key-file'], '--max-age-secs', '2', '--enable'];
  const bridge = await serving(stopLater(launchCli(['serve', ...flags], { env })));
  expect(bridge.jwks).toMatch(/^https:/);
  const { body, headers } = await request(bridge.jwks, { ca });
  expect([body, headers['cache-control']]).toEqual([mock.bundle(), 'public, max-age=2']);
});

test('check says where each value came from', async () => {
  const { socket } = await mockBasil({ trustDomains: ['a.org', 'b.org'] });
  const file = configFile(socket, { 'timeout-ms': 900, 'resync-secs': 1 });
  const domains = ['--trust-domains', 'a.org', '--trust-domains', 'b.org'];
  const env = { BASIL_JWKS_BRIDGE_CONFIG: file, BASIL_JWKS_BRIDGE_RESYNC_SECS: '2' };
  const { code, stdout } = await cli(['check', '--refresh', 'watch', ...domains], { env });
  expect(code).toBe(0);
  for (const line of [
    `${file}, from BASIL_JWKS_BRIDGE_CONFIG`,
    'bridge.timeout-ms = 900, from the config file',
    'bridge.resync-secs = 2, from BASIL_JWKS_BRIDGE_RESYNC_SECS',
    'bridge.refresh = watch, from --refresh',
    'bridge.trust-domains = a.org,b.org, from --trust-domains',
  ]) {
    expect(stdout).toContain(line);
  }
});

test.each([
  [[], { BASIL_JWKS_BRIDGE_TRUST_DOMAIN: 'a.org' }, 'BASIL_JWKS_BRIDGE_TRUST_DOMAINS?'],
  [[], { BASIL_JWKS_BRIDGE_CONFIG: '/no/such.toml' }, 'BASIL_JWKS_BRIDGE_CONFIG'],
  [[], { BASIL_JWKS_BRIDGE_CONFIG: '"/a.toml"' }, 'remove the quotes'],
  [['--port', '8210'], {}, '--listen 127.0.0.1:8210'],
  [['--host=0.0.0.0'], {}, '--listen 127.0.0.1:8210'],
])('serve %j with %j exits 2', async (flags, env, words) => {
  const { code, stderr } = await cli(['serve', ...flags], { env });
  expect(code).toBe(2);
  expect(stderr).toContain(words);
});

test('--help has the usual flags first', async () => {
  const { stdout } = await cli(['serve', '--help']);
  const [usual, more] = stdout.split('More settings:');
  expect(usual).toMatch(/--config.*--socket.*--listen.*--issuer/s);
  expect(more).toContain('--max-fetches-per-sec');
});

test('log-format = text is text in a pipe too', async () => {
  const { stdout } = await cli(['serve', '--log-format', 'text']);
  expect(stdout).toMatch(/^\S+ INFO +the listener is off /);
});

test('a repeated flag counts last, with a warning that names the first', async () => {
  const [first, last] = [configFile(tempSocket()), configFile((await mockBasil()).socket)];
  const flags = ['-c', first, '-c', last, '--enable', '--enable', 'true'];
  const { code, stderr } = await cli(['check', ...flags]);
  expect([code, stderr.match(/^warn.*/gm)]).toEqual([0, [expect.stringContaining(first)]]);
  const bridge = await serving(stopLater(launchCli(['serve', ...flags])));
  expect((await request(bridge.jwks)).status).toBe(200);
  expect(bridge.stderr).toContain(first);
});

test.each([
  ['0.0.0.0:0', 1],
  ['127.0.0.1:0', 0],
])('serve on %s warns of plain HTTP %i times', async (listen, count) => {
  const bridge = await serveProcess(tempSocket(), {}, { listen });
  await request(bridge.jwks.replace('0.0.0.0', '127.0.0.1'));
  await bridge.stop();
  expect(bridge.logs().filter(({ msg }) => msg.includes('plain HTTP'))).toHaveLength(count);
});
