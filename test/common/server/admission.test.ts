import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import { connect, connectRaw, exchange, request, statusOf } from '../../support/http.js';
import { mockAndBridge, tempDir, tempSocket } from '../../support/setup.js';

import { GET, listener, servesOthers, statusesIn, WAIT } from './short-limits.js';

describe.each([
  ['HTTP', false],
  ['HTTPS', true],
])('over %s', (_name, secure) => {
  const start = (settings) =>
    mockAndBridge(settings, secure ? { tls: writeCertificate(tempDir()) } : {});

  test('past the connection limit, a newcomer is served and a quiet connection makes way', async () => {
    const { url } = await listener(secure, { connections: 4 });
    const hoarded = [];
    for (let count = 0; count < 4; count++) hoarded.push(await connectRaw(url));
    const headers = { connection: 'keep-alive' };
    expect((await request(url, { ca, headers })).headers.connection).toBe('close');
    // Long enough that they may make way.
    await sleep(1600);
    const newcomer = await connect(url);
    await hoarded[0].closed;
    newcomer.socket.end(GET);
    expect(statusesIn(await newcomer.closed)).toEqual([200]);
  });

  test('no number of connections costs an admitted request, and the newcomer gets 503', async () => {
    const { url, waiting, release, refused } = await listener(secure, {
      connections: 4,
      answerMs: 60_000,
    });
    const admitted = await Promise.all(Array.from({ length: 5 }, () => connect(url)));
    for (const { socket } of admitted) socket.end(WAIT);
    await expect.poll(() => waiting.length).toBe(5);
    expect((await request(url, { ca })).headers['retry-after']).toBe('1');
    const silent = [];
    for (let count = 0; count < 10; count++) silent.push(await connectRaw(url));
    await expect.poll(() => silent.filter(({ socket }) => !socket.destroyed)).toHaveLength(1);
    release();
    for (const { closed } of admitted) expect(statusesIn(await closed)).toEqual([200]);
    expect(refused).toEqual(['busy']);
    await servesOthers(url);
  });

  test('past the shared count a pipelined request gets 503, but no first one does', async () => {
    const { url, waiting, release, refused } = await listener(secure, {
      furtherResponses: 20,
      answerMs: 60_000,
    });
    // Twice, to see that the count comes back whole, also from a client that vanishes.
    for (const vanishes of [true, false]) {
      const client = await connect(url);
      client.socket.write(WAIT.repeat(24));
      await expect.poll(() => refused.length).toBe(3);
      expect([waiting.length, refused.splice(0)]).toEqual([21, Array(3).fill('pipelined')]);
      expect(await statusOf(url, { ca })).toBe(200);
      if (vanishes) client.socket.destroy();
      else client.socket.end();
      release();
      const expected = vanishes ? [] : [...Array(21).fill(200), 503, 503, 503];
      expect(statusesIn(await client.closed)).toEqual(expected);
      await sleep(200);
    }
  });

  test('2,000 requests that are pipelined and half-closed are all served', async () => {
    const { bridge } = await start({ 'timeout-ms': 20_000 });
    expect(statusesIn(await exchange(bridge.url, GET.repeat(2000)))).toEqual(Array(2000).fill(200));
  });

  test('a request that is half read behind a slow answer is not taken for a slow one', async () => {
    const { url, waiting, release } = await listener(secure, { requestMs: 1000, answerMs: 60_000 });
    const client = await connect(url);
    client.socket.write(`${WAIT}GET / HT`);
    await expect.poll(() => waiting.length).toBe(1);
    await (await connectRaw(url)).closed;
    await sleep(200);
    release();
    client.socket.end('TP/1.1\r\n\r\n');
    expect(statusesIn(await client.closed)).toEqual([200, 200]);
  });
});

test('the peers of a Unix socket, which have no address, share the limit', async () => {
  const path = tempSocket();
  await listener(false, { connections: 2, answerMs: 60_000 }, 'ok', { path });
  const held = [];
  while (held.length < 4) held.push(await connectRaw('http://localhost', { path }));
  expect(await held[0].closed).toBe('');
  expect(await statusOf('http://localhost', { socketPath: path })).toBe(200);
  held[3].socket.end(GET);
  expect(await held[3].closed).toMatch(/^HTTP\/1.1 200/);
});

describe.runIf(process.platform === 'linux')('a hoarder', () => {
  test('loses its own connections first', async () => {
    const { url } = await listener(false, { connections: 5, answerMs: 60_000 });
    const modest = await connectRaw(url, { localAddress: '127.0.0.2' });
    for (let count = 0; count < 20; count++) await connectRaw(url);
    modest.socket.write(GET);
    await expect.poll(() => modest.received).toContain('200 OK');
  });

  test('leaves a reserve for other addresses', async () => {
    const { url, waiting, release } = await listener(false, { connections: 104, answerMs: 60_000 });
    while (waiting.length < 104) {
      const before = waiting.length;
      (await connectRaw(url)).socket.end(WAIT);
      await expect.poll(() => waiting.length, { interval: 1 }).toBe(before + 1);
    }
    expect([await statusOf(url), await statusOf(url, { localAddress: '127.0.0.2' })]).toEqual([
      503, 200,
    ]);
    release();
  });
});
