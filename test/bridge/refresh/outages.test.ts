import { status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { requestsInARow } from '../../support/http.js';
import { bridgeOn, MODES, mockAndBridge, mockBasil, tempSocket } from '../../support/setup.js';

const STATUSES = Object.keys(status).filter((name) => /^[A-Z_]{3,}$/.test(name));
const ADVICE = {
  UNAVAILABLE: ['unavailable', /key store is down.*deleted.*token.*never renews/],
  FAILED_PRECONDITION: ['no_issuer', /svid_kind=jwt, trust_domain=.* and spiffe_id=/],
  PERMISSION_DENIED: ['permission_denied', /refused this process/],
  DEADLINE_EXCEEDED: ['timeout', /key store/],
  end: ['stream_ended', /ended the stream/],
  hang: ['timeout', /no keys from Basil within 500 ms/],
};

describe.each(MODES)('in %s mode', (refresh) => {
  test.each([...STATUSES, 'end', 'hang'])(
    '%s is 503 with one log line, then 200',
    async (fault) => {
      const mock = await mockBasil();
      mock.setFault(fault);
      const bridge = await bridgeOn(mock.socket, { refresh, 'timeout-ms': 500 });
      expect(await requestsInARow(`${bridge.url}/jwks.json`, 2)).toEqual({ 503: 2 });

      const [code, advice] = ADVICE[fault] ?? ['grpc_error', new RegExp(fault)];
      const lines = bridge.logged('keys unavailable');
      expect(lines).toMatchObject([{ code }]);
      expect(`${lines[0].cause} ${lines[0].fix}`).toMatch(advice);

      mock.setFault();
      await expect.poll(() => bridge.status()).toBe(200);
      expect(bridge.logged('keys available again')).toHaveLength(1);
    },
  );

  test('it starts without Basil, serves discovery, and uses Basil once it is there', async () => {
    const socket = tempSocket();
    const bridge = await bridgeOn(socket, { refresh }, { issuer: 'https://keys.example' });
    expect(bridge.logged('keys unavailable')).toHaveLength(1);
    expect(await bridge.status('/.well-known/openid-configuration')).toBe(200);
    expect(await requestsInARow(`${bridge.url}/jwks.json`, 50)).toEqual({ 503: 50 });
    expect(bridge.logged('keys unavailable')).toMatchObject([
      { cause: `no such socket: ${socket}` },
    ]);
    const mock = await mockBasil({ socket });
    await expect.poll(() => bridge.text()).toBe(String(mock.bundle()));
  });

  test('a connection cut under a call is retried, unseen', async () => {
    const mock = await mockBasil();
    mock.setDelay(300);
    const bridge = await bridgeOn(mock.socket, { refresh, 'timeout-ms': 20_000 });
    const pending = bridge.status();
    await expect.poll(() => mock.calls).toBe(1);
    mock.dropConnections();
    expect(await pending).toBe(200);
    expect(mock.calls).toBe(2);
    expect(bridge.logged('keys unavailable')).toEqual([]);
  });

  test('after a timeout, a call that stays stuck does not delay recovery', async () => {
    const mock = await mockBasil();
    // Unlike a fault, a delay that is lifted does not release the calls that it holds.
    mock.setDelay(60_000);
    const bridge = await bridgeOn(mock.socket, { refresh, 'timeout-ms': 800 });
    expect(await bridge.status()).toBe(503);
    const pending = bridge.status();
    await expect.poll(() => mock.openStreams).toBeGreaterThan(1);
    mock.setDelay(0);
    await expect.poll(() => bridge.logged('keys available again')).toHaveLength(1);
    if (refresh === 'request') expect(await pending).toBe(200);
    await expect.poll(() => mock.openStreams).toBe(refresh === 'watch' ? 1 : 0);
  });

  test('after a timeout, a Basil that is merely slow is still heard', async () => {
    const mock = await mockBasil();
    mock.setDelay(60_000);
    const bridge = await bridgeOn(mock.socket, { refresh, 'timeout-ms': 1000 });
    expect(await bridge.status()).toBe(503);
    mock.setDelay(350);
    await expect.poll(() => bridge.status()).toBe(200);
  });

  describe('stale-if-error-secs', () => {
    async function afterSuccess(seconds = 3600) {
      const settings = { refresh, 'stale-if-error-secs': seconds, 'timeout-ms': 500 };
      const { mock, bridge } = await mockAndBridge({ ...settings, 'resync-secs': 1 });
      const good = await bridge.get();
      const cacheControl = async () => (await bridge.get()).headers['cache-control'];
      return { mock, bridge, good, cacheControl };
    }

    test.each([
      ['Basil gone', (mock) => mock.close()],
      ['a timeout', (mock) => mock.setFault('hang')],
      ['UNAVAILABLE', (mock) => mock.setFault('UNAVAILABLE')],
    ])('bridges %s', async (_name, breakBasil) => {
      const { mock, bridge, good, cacheControl } = await afterSuccess();
      await breakBasil(mock);
      await expect.poll(cacheControl).toBe('no-cache, max-age=1');
      expect(await bridge.get()).toMatchObject({ status: 200, body: good.body });
      const headers = { 'if-none-match': good.headers.etag };
      expect(await bridge.get('/jwks.json', { headers })).toMatchObject({
        status: 304,
        headers: { 'cache-control': 'no-cache, max-age=1' },
      });
    });

    test('runs out, and starts afresh after a success', async () => {
      const { mock, bridge, cacheControl } = await afterSuccess(1);
      for (let outage = 0; outage < 2; outage++) {
        mock.setFault('UNAVAILABLE');
        await expect.poll(cacheControl).toBe('no-cache, max-age=1');
        await expect.poll(() => bridge.status()).toBe(503);
        mock.setFault();
        await expect.poll(cacheControl).toBe('public, max-age=300');
      }
    });

    test('is off by default', async () => {
      const { mock, bridge } = await mockAndBridge({ refresh });
      expect(await bridge.status()).toBe(200);
      await mock.close();
      await expect.poll(() => bridge.status()).toBe(503);
    });

    test.each([
      ['PERMISSION_DENIED', (mock) => mock.setFault('PERMISSION_DENIED')],
      ['FAILED_PRECONDITION', (mock) => mock.setFault('FAILED_PRECONDITION')],
      ['a domain gone', (mock) => mock.setBundles({})],
      ['an empty set', (mock) => mock.setBundles({ 'spiffe://example.org': '{"keys":[]}' })],
      ['a refused bundle', (mock) => mock.setBundles({ 'spiffe://example.org': '{' })],
    ])('never brings back keys withdrawn by %s', async (_name, withdraw) => {
      const { mock, bridge } = await afterSuccess();
      withdraw(mock);
      await expect.poll(() => bridge.text()).not.toContain('kid');
      mock.setFault('UNAVAILABLE');
      await expect
        .poll(async () => (await bridge.get()) && bridge.logs.at(-1).code)
        .toBe('unavailable');
      expect(await bridge.text()).not.toContain('kid');
    });
  });
});

test('an outage is retried only once, and a refusal never', async () => {
  const { mock, bridge } = await mockAndBridge({ 'timeout-ms': 20_000 });
  mock.setFault('hang');
  const pending = bridge.status();
  for (const calls of [1, 2]) {
    await expect.poll(() => mock.calls).toBe(calls);
    mock.dropConnections();
  }
  expect([await pending, mock.calls]).toEqual([503, 2]);
  mock.setFault('UNAVAILABLE');
  expect([await bridge.status(), mock.calls]).toEqual([503, 4]);
  mock.setFault('PERMISSION_DENIED');
  expect([await bridge.status(), mock.calls]).toEqual([503, 5]);
});
