import { expect, test } from 'vitest';
import { cli } from '../../support/processes.js';
import {
  bridgeOn,
  configFile,
  mockBasil,
  preloading,
  tempFile,
  tempSocket,
} from '../../support/setup.js';
import { check, checkAsProcess, saying } from './run.js';

test('it prints a line a step and a table of keys, and binds nothing', async () => {
  const mock = await mockBasil({ alg: 'RS256' });
  const { kid } = mock.rotate();
  const bridge = await bridgeOn(mock.socket);
  const args = ['check', '--listen', new URL(bridge.url).host];
  const { code, stdout } = await cli(args, { env: { BASIL_SOCKET: mock.socket } });
  expect(code).toBe(0);
  expect(stdout.replace(/ +/g, ' ').split('\n')).toEqual([
    `ok config no file; socket ${mock.socket}, from BASIL_SOCKET`,
    ` jwks.listen = ${new URL(bridge.url).host}, from --listen`,
    ' jwks.enable = true, from --listen',
    expect.stringMatching(/^ok socket owner uid \d+, group gid \d+, mode 0600$/),
    expect.stringMatching(/^ok call FetchJWTBundles answered in \d+ ms$/),
    'ok trust-domains publishing example.org',
    `ok keys 2 public keys, ${mock.bundle().length} bytes`,
    ' kid alg size or curve',
    expect.stringMatching(/ RS256 2048 bits$/),
    ` ${kid} RS256 2048 bits`,
    `ok etag ${(await bridge.get()).headers.etag}`,
    `ok listen ${bridge.url} (a bridge answers there now)`,
    expect.stringMatching(/^note: this has not proved that tokens verify.*--token/),
    '',
  ]);
});

test('colour needs a terminal and no NO_COLOR', async () => {
  const preload = preloading('process.stdout.isTTY = true');
  const coloured = async (env) =>
    (
      await cli(['check', '--config', configFile(tempSocket())], {
        env: { TERM: 'xterm', NO_COLOR: '', ...env },
      })
    ).stdout.includes('\u001b[');
  expect(await coloured(preload)).toBe(true);
  expect(await coloured({ ...preload, NO_COLOR: '1' })).toBe(false);
  expect(await coloured({})).toBe(false);
});

test('each failure on the way to the keys is named', async () => {
  expect(await checkAsProcess(tempFile('[tls]'))).toMatchObject({
    code: 2,
    config: saying('fail', /jwks.tls/),
  });
  expect(await checkAsProcess(configFile(tempSocket()))).toMatchObject({
    code: 1,
    socket: saying('fail', /no such socket/),
  });

  const mock = await mockBasil({ trustDomains: ['a.org', 'b.org'] });
  expect(await checkAsProcess(configFile(mock.socket))).toMatchObject({
    code: 1,
    'trust-domains': saying('fail', /several/),
  });
  const config = configFile(mock.socket, { 'trust-domains': ['a.org'], 'timeout-ms': 1000 });
  expect(await checkAsProcess(config)).toMatchObject({
    code: 0,
    'trust-domains': saying('ok', /publishing a.org; not b.org/),
    keys: { keys: [{ alg: 'ES256', size: 'P-256' }] },
  });
  mock.setBundles({ 'spiffe://a.org': '{"keys":[{"kty":"oct"}]}' });
  expect(await checkAsProcess(config)).toMatchObject({
    code: 1,
    keys: saying('fail', /symmetric/),
  });
  mock.setFault('hang');
  expect(await checkAsProcess(config)).toMatchObject({
    code: 1,
    call: saying('fail', /within 1000 ms/),
  });
});

test('it warns of plain HTTP beyond loopback, and of a listener that is off', async () => {
  const jwks = { enable: false, listen: '0.0.0.0:0', issuer: 'http://keys.example' };
  expect(await check(configFile((await mockBasil()).socket, {}, jwks))).toMatchObject({
    code: 0,
    enable: { status: 'warn' },
    listen: saying('warn', /plain HTTP/),
    issuer: saying('warn', /plain HTTP/),
  });
});

test('check fails on an issuer that is no use, and serve starts with the same words', async () => {
  const [{ socket }, jwks] = [await mockBasil(), { issuer: 'https://{{host}}' }];
  const result = await check(configFile(socket, { 'max-age-secs': 0 }, jwks));
  expect(result).toMatchObject({
    code: 1,
    issuer: saying('fail', /template/),
    'max-age-secs': saying('warn', /jose4j/),
  });
  const bridge = await bridgeOn(socket, { 'max-age-secs': 0 }, jwks);
  expect(bridge.logs.filter(({ level }) => level === 'warn').map(({ cause }) => cause)).toEqual([
    result.issuer.detail,
    result['max-age-secs'].detail,
  ]);
  expect(await bridge.status()).toBe(200);
});

test('it warns of keys that verifiers skip, and of a set over their limits', async () => {
  const mock = await mockBasil();
  const keys = Array(101).fill({ kty: 'EC', use: 'jwt-svid', x: 'x'.repeat(500) });
  mock.setBundles({ 'spiffe://example.org': JSON.stringify({ keys }) });
  expect(await check(configFile(mock.socket))).toMatchObject({
    code: 0,
    'key-use': saying('warn', /most verifiers skip/),
    'key-count': saying('warn', /101 keys/),
    'key-set-size': saying('warn', /fewer than 51200/),
  });
});
