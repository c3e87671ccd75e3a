// Whoever answers for the keys' URL can forge any identity, so no proxy may stand in for loopback.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { proxyNote } from '../../src/verify/fetch-errors.js';
import { isLocalUrl } from '../../src/verify/transports.js';
import { ca, writeCertificate } from '../support/certificates.js';
import { startForwardAuth } from '../support/forward-auth.js';
import { statusOf } from '../support/http.js';
import { cli, ROOT, run } from '../support/processes.js';
import { configFile, mockAndBridge, tempDir, tempFile } from '../support/setup.js';

test.each(['http', 'https'])(
  'no command or call sends a loopback %s URL to a proxy',
  async (scheme) => {
    const jwks = scheme === 'https' ? { tls: writeCertificate(tempDir()) } : {};
    const { mock, bridge } = await mockAndBridge({}, jwks);
    let proxied = 0;
    const proxy = createServer((socket) => socket.destroy(void proxied++));
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void proxy.close());
    const address = `http://127.0.0.1:${proxy.address().port}`;
    const env = {
      ...Object.fromEntries(['HTTP', 'HTTPS', 'ALL'].map((name) => [`${name}_PROXY`, address])),
      NO_PROXY: '',
      no_proxy: '',
      NODE_USE_ENV_PROXY: '1',
      NODE_EXTRA_CA_CERTS: tempFile(ca),
    };
    const [url, token] = [`${bridge.url}/jwks.json`, await mock.mint({ audience: 'api' })];
    const options = JSON.stringify({ url, iss: 'spiffe://example.org', audience: 'api' });
    // A program may also send all of its requests through a proxy by these two globals.
    const program = `import http from 'node:http'; import https from 'node:https'; import net from 'node:net';
    import { createVerifier, verifyJwtSvid } from 'basil-jwks-bridge/verify';
    globalThis.fetch = ((direct) => () => direct('${address}'))(fetch);
    for (const { globalAgent } of [http, https])
      globalAgent.createConnection = () => net.connect(${proxy.address().port}, '127.0.0.1');
    await verifyJwtSvid('${token}', ${options});
    await createVerifier(${options}).verify('${token}');`;

    const [gate, ...commands] = await Promise.all([
      startForwardAuth(url, {}, { env }),
      cli(['verify', '--url', url, '--audience', 'api', token], { env }),
      cli(['check', '-c', configFile(mock.socket), '--url', url], { env }),
      run(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT, env }),
    ]);
    expect(await statusOf(gate.url, { headers: { authorization: `Bearer ${token}` } })).toBe(200);
    expect([...commands.map(({ code }) => code), proxied]).toEqual([0, 0, 0, 0]);
  },
);

test('every spelling of this host is local, and no other host is', () => {
  const isLocal = (host) => isLocalUrl(`http://${host}:8210/jwks.json`);
  const local = '127.0.0.1 127.9.9.9 127.1 2130706433 [::1] [0::1] [::ffff:127.0.0.1] 0.0.0.0 [::]';
  const names = 'localhost LOCALHOST localhost. keys.localhost localhost.localdomain ip6-loopback';
  expect(`${local} ${names}`.split(' ').filter((host) => !isLocal(host))).toEqual([]);
  const others = ['localhost.example.org', 'notlocalhost', '127.0.0.1.example.org', '192.0.2.1'];
  expect(others.filter(isLocal)).toEqual([]);
});

test('an error names the Nodes that read the proxy variables', () => {
  vi.stubEnv('HTTPS_PROXY', 'http://proxy.invalid');
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(proxyNote('https://keys.invalid')).toContain('from 22.21 on, except in 23 to 24.4');
});
