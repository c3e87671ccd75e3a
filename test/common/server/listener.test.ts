import { once } from 'node:events';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import {
  connect,
  connectRaw,
  exchange,
  H2_PREFACE,
  request,
  statusOf,
} from '../../support/http.js';
import { h2Session } from '../../support/http2.js';
import { mockAndBridge, SEEDED, tempDir } from '../../support/setup.js';

import {
  drip,
  GET,
  LARGE_SET,
  listener,
  patiently,
  servesOthers,
  statusesIn,
} from './short-limits.js';

describe.each([
  ['HTTP', false],
  ['HTTPS', true],
])('over %s', (_name, secure) => {
  const start = (settings) =>
    mockAndBridge(settings, secure ? { tls: writeCertificate(tempDir()) } : {});

  if (secure)
    test('HTTP/1.0 works with no ALPN, but is not offered by it, as http.md says', async () => {
      const { bridge } = await start();
      expect(await exchange(bridge.url, 'GET /jwks.json HTTP/1.0\r\n\r\n', [])).toMatch(
        /^HTTP\/1.1 200/,
      );
      await expect(connect(bridge.url, 'http/1.0')).rejects.toThrow(/no application protocol/);
    });

  test('HTTP/1.0 without Host works', async () => {
    const { mock, bridge } = await start();
    const client = await connect(bridge.url);
    client.socket.write('GET /jwks.json HTTP/1.0\r\n\r\n');
    expect(await client.closed).toMatch(/^HTTP\/1.1 200/);
    expect(client.received.endsWith(`\r\n\r\n${mock.bundle()}`)).toBe(true);
  });

  test.each([
    [undefined, 75],
    [620, 620],
  ])('keep-alive-secs = %s is announced as %d', async (seconds, announced) => {
    const client = await connect((await start({ 'keep-alive-secs': seconds })).bridge.url);
    client.socket.write(GET);
    await expect.poll(() => client.received).toContain(`Keep-Alive: timeout=${announced}\r`);
  });

  test('a short keep-alive cuts no request that waits for Basil', async () => {
    const { mock, bridge } = await start({ 'keep-alive-secs': 1, 'timeout-ms': 5000 });
    mock.setDelay(2200);
    const overHttp2 = secure && h2Session(bridge.url).request({ ':path': '/jwks.json' }).toArray();
    expect((await bridge.get('/jwks.json', { ca })).body).toEqual(mock.bundle());
    if (secure) expect(Buffer.concat(await overHttp2)).toEqual(mock.bundle());
  });

  test('headers may take 16 KiB', async () => {
    const { url } = await listener(secure);
    const sending = (bytes) => statusOf(url, { ca, headers: { x: 'a'.repeat(bytes) } });
    expect([await sending(16_000), await sending(17_000)]).toEqual([200, 431]);
  });

  test.each([
    ['nothing', '', ''],
    ['endless headers', 'GET / HTTP/1.1\r\n', 'x: y\r\n'],
    ['an endless body', 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 99999\r\n\r\n', 'x'],
  ])('a client that sends %s is cut off', async (_what, first, more) => {
    const { url } = await listener(secure, { requestMs: 300 });
    const client = await patiently(() => connect(url));
    client.socket.write(first);
    await drip(client, more);
    await servesOthers(url);
  });

  test('a kept-alive connection outlasts the request limit', async () => {
    const { url } = await listener(secure, { requestMs: 300 });
    const kept = await patiently(async () => {
      const client = await connect(url);
      client.socket.write(GET);
      await Promise.race([once(client.socket, 'data'), client.closed]);
      expect(client.received).toContain('200 OK');
      return client;
    });
    // The end of a silent connection that began later shows that the limit has passed.
    await (await connectRaw(url)).closed;
    kept.socket.end(GET);
    expect((await kept.closed).match(/200 OK/g)).toHaveLength(2);
  });

  test('a kept-alive connection ends at the idle limit', async () => {
    const { url } = await listener(secure, { idleMs: 300 });
    await patiently(async () => {
      const client = await connect(url);
      client.socket.write(GET);
      expect(await client.closed).toContain('200 OK');
    });
  });

  test('large sets arrive whole and in order, also after the client has finished sending', async () => {
    const { mock, bridge } = await start();
    mock.setBundles({ 'spiffe://example.org': LARGE_SET });
    const bodies = (await exchange(bridge.url, GET.repeat(5))).split(/HTTP\/1.1 200.*?\r\n\r\n/s);
    expect(bodies.map((body) => body === LARGE_SET)).toEqual([false, true, true, true, true, true]);
  });

  test('a client that never reads is cut off', async () => {
    const { url } = await listener(secure, { idleMs: 300, requestMs: 1000 }, Buffer.alloc(2 ** 20));
    const client = await patiently(() => connect(url));
    client.socket.pause().write(GET.repeat(100));
    // Writing is how a paused client learns that it was cut off.
    const failure = new Promise((resolve) => client.socket.once('error', resolve));
    await drip(client, GET);
    expect((await failure).code).toMatch(/^(EPIPE|ECONNRESET)$/);
    await servesOthers(url);
  });

  test('garbage and vanishing clients leave it serving', async () => {
    const { mock, bridge } = await start();
    mock.setDelay(20);
    const lines = [
      'GET * HTTP/1.1',
      'CONNECT a:1 HTTP/1.1',
      'GET http://[ HTTP/1.1',
      'GET /\\ HTTP/1.1',
    ];
    const payloads = [
      ...fc.sample(fc.uint8Array({ minLength: 1, maxLength: 300 }), { ...SEEDED, numRuns: 40 }),
      ...lines.map((line) => `${line}\r\nHost: a\r\n\r\n`),
      'GET /jwks.json HTTP/1.1\r\nHost: a b@[\r\n\r\n',
      'GET /jwks.json HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n',
      H2_PREFACE + GET,
    ];
    for (const [index, payload] of payloads.entries()) {
      const client = await connect(bridge.url, index % 2 ? 'h2' : 'http/1.1');
      client.socket.end(payload);
      const vanishing = await connectRaw(bridge.url);
      vanishing.socket.write(GET, () => vanishing.socket.resetAndDestroy());
    }
    expect((await bridge.get('/jwks.json', { ca })).body).toEqual(mock.bundle());
  });

  test('a stop says Connection: close in the answers that are in flight or still asked for', async () => {
    const { mock, bridge } = await start({ 'timeout-ms': 10_000 });
    const [waiting, pausing] = [await connect(bridge.url), await connect(bridge.url)];
    pausing.socket.write(GET);
    await expect.poll(() => pausing.received).toContain('"keys"');
    mock.setDelay(1000);
    waiting.socket.write(GET);
    await expect.poll(() => mock.calls).toBe(2);
    const stopped = bridge.close();
    pausing.socket.write(GET);
    await stopped;
    for (const { closed } of [waiting, pausing]) {
      expect((await closed).split('HTTP/1.1 ').at(-1)).toMatch(/^200.*connection: close.*"keys"/is);
    }
    expect(statusesIn(pausing.received)).toEqual([200, 200]);
  });

  test('closing finishes a request in flight and ends with other connections open', async () => {
    const { mock, bridge } = await start();
    mock.setDelay(300);
    const [idle, silent, half] = [
      await connect(bridge.url),
      await connectRaw(bridge.url),
      await connect(bridge.url),
    ];
    idle.socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    half.socket.write('GET / HT');
    const inFlight = bridge.get('/jwks.json', { ca });
    await expect.poll(() => mock.calls).toBe(1);
    await bridge.close();
    expect((await inFlight).body).toEqual(mock.bundle());
    await Promise.all([idle.closed, drip(silent, '\0'), half.closed]);
    await expect(request(bridge.url)).rejects.toThrow(/ECONNREFUSED/);
  });
});

test('a TLS handshake that drags on is cut off', async () => {
  const client = await connectRaw((await listener(true, { requestMs: 300 })).url);
  client.socket.write(Buffer.from([0x16, 3, 1, 0x3f, 0, 1, 0, 0x3e, 0xfc]));
  expect(await drip(client, '\0')).toBe('');
});
