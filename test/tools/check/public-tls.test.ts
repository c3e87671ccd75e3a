// What `check --url` says when the TLS or a proxy stands in the way.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import {
  ca,
  FOR_CLIENTS_ONLY,
  makeCa,
  makeCertificate,
  root,
  writeCertificate,
} from '../../support/certificates.js';
import { freePort } from '../../support/http.js';
import { cli, ON_EXECUTABLE } from '../../support/processes.js';
import {
  bridgeOn,
  configFile,
  mockBasil,
  skipAloud,
  tempDir,
  tempFile,
} from '../../support/setup.js';

async function adviceAt(url, socket, env) {
  const { stdout } = await cli(['check', '-c', configFile(socket), '--url', url], { env });
  return /^fail +public-url +(.*)/m.exec(stdout)?.[1];
}

test.each([
  ['a missing intermediate', { chain: [] }, '127.0.0.1', /add that to its chain/],
  ['an expired certificate', { days: -1 }, '127.0.0.1', /renew/],
  ['an expired intermediate', { signer: makeCa('aged', root, { days: -1 }) }, '127.0.0.1', /renew/],
  ['a certificate for clients', { usage: FOR_CLIENTS_ONLY }, '127.0.0.1', /serverAuth/],
  ["another host's name", {}, '127.0.0.2', /another host's/],
  ['an unknown CA', { signer: makeCa('private') }, '127.0.0.1', /NODE_EXTRA_CA_CERTS/],
])('%s gets the advice that fits', async (name, options, host, advice) => {
  const { socket } = await mockBasil();
  const tls = writeCertificate(tempDir(), makeCertificate('leaf', options));
  const { url } = await bridgeOn(socket, {}, { listen: `${host}:0`, tls });
  const text = await adviceAt(url, socket, { NODE_EXTRA_CA_CERTS: tempFile(ca) });
  expect(text).toMatch(advice);
  expect(text.includes('NODE_EXTRA_CA_CERTS')).toBe(name === 'an unknown CA');
});

test('https on a plain port gets the advice that fits', async () => {
  const { socket } = await mockBasil();
  const { url } = await bridgeOn(socket);
  expect(await adviceAt(url.replace('http', 'https'), socket)).toMatch(/try http:/);
});

test.each(['HTTPS_PROXY', 'all_proxy'])(
  'it says that %s may matter, and so does verify',
  async (name) => {
    const mock = await mockBasil();
    // RFC 6761 §6.4: this name never resolves.
    const url = 'https://keys.invalid';
    const env = { [name]: `http://127.0.0.1:${await freePort()}` };
    const words = new RegExp(
      `bridge is running; ${name} is set and may matter.*NODE_USE_ENV_PROXY=1`,
    );
    expect(await adviceAt(url, mock.socket, env)).toMatch(words);
    expect(await adviceAt(url, mock.socket, { [name]: '' })).toMatch(/bridge is running$/);
    const args = [
      'verify',
      '--url',
      url,
      '--audience',
      'api',
      await mock.mint({ audience: 'api' }),
    ];
    expect((await cli(args, { env })).stderr).toMatch(words);
  },
);

test.each(['0', 'false', '1'])(
  'with NODE_TLS_REJECT_UNAUTHORIZED=%s no unknown CA passes in silence',
  async (value) => {
    const mock = await mockBasil();
    const { url } = await bridgeOn(mock.socket, {}, { tls: writeCertificate(tempDir()) });
    const env = { NODE_TLS_REJECT_UNAUTHORIZED: value };
    const checked = await cli(['check', '-c', configFile(mock.socket), '--url', url], { env });
    const token = await mock.mint({ audience: 'api' });
    const verified = await cli(['verify', '--url', url, '--audience', 'api', token], { env });
    expect(verified.code).toBe(value === '0' ? 0 : 1);
    const isOff = verified.code === 0;
    expect([
      checked.code,
      /^fail +public-tls .*any certificate/m.test(checked.stdout),
      /^warning: .*any certificate.*NODE_EXTRA_CA_CERTS/m.test(verified.stderr),
    ]).toEqual([1, isOff, isOff]);
  },
);

test('a host behind a proxy is reached in the way that the message says', async (context) => {
  if (!ON_EXECUTABLE && !process.allowedNodeEnvironmentFlags.has('--use-env-proxy')) {
    skipAloud(context, 'a test that needs Node 22.21 or later');
  }
  const { socket } = await mockBasil();
  const tls = writeCertificate(tempDir(), makeCertificate('leaf', { host: 'keys.invalid' }));
  const bridge = await bridgeOn(socket, {}, { tls });
  const proxy = createServer().on('connect', (_request, client) => {
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(client, connect(new URL(bridge.url).port, '127.0.0.1'), client, () => {});
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  const env = {
    HTTPS_PROXY: `http://127.0.0.1:${proxy.address().port}`,
    NODE_USE_ENV_PROXY: '1',
    NODE_EXTRA_CA_CERTS: tempFile(ca),
  };
  const args = ['check', '-c', configFile(socket), '--url', 'https://keys.invalid'];
  expect((await cli(args, { env })).stdout).toMatch(/^ok +public-keys/m);
});
