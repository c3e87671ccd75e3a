import { once } from 'node:events';
import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import {
  connect,
  H2_PREFACE,
  h2Frame,
  h2FramesOf,
  h2Request,
  statusOf,
} from '../../support/http.js';
import { closing, h2Get, h2Session } from '../../support/http2.js';
import { mockAndBridge, tempDir } from '../../support/setup.js';

import { drip, H2_PING, LARGE_SET, listener, patiently } from './short-limits.js';

test('announces its limits and refuses larger headers', async () => {
  const session = h2Session((await listener(true)).url);
  const [settings] = await once(session, 'remoteSettings');
  expect(settings).toMatchObject({ maxConcurrentStreams: 100, maxHeaderListSize: 16_384 });
  const stream = session.request({ x: 'a'.repeat(17_000) });
  await closing(stream);
  expect(stream.rstCode).toBe(http2.constants.NGHTTP2_ENHANCE_YOUR_CALM);
});

test('pings do not stand in for a request', async () => {
  const client = await connect((await listener(true, { requestMs: 300 })).url, 'h2');
  client.socket.write(H2_PREFACE, 'latin1');
  expect(await drip(client, H2_PING)).toContain('12345678');
});

test('a session whose response is never read is closed', async () => {
  const { url } = await listener(true, { idleMs: 300 });
  const session = h2Session(url, { settings: { initialWindowSize: 0 } });
  const stream = session.request().on('error', () => {});
  expect((await once(stream, 'response'))[0][':status']).toBe(200);
  await closing(session);
});

test('at the shared count, sessions are told to send one stream at a time, until there is room', async () => {
  const { url, waiting, release } = await listener(true, {
    furtherResponses: 9,
    answerMs: 60_000,
  });
  const [greedy, earlier] = [h2Session(url), h2Session(url)];
  await h2Get(earlier);
  const admitted = Array.from({ length: 12 }, () => h2Get(greedy, { ':path': '/wait' }));
  await expect.poll(() => waiting.length).toBe(10);
  const later = h2Session(url);
  for (const session of [earlier, later]) {
    await expect.poll(() => session.remoteSettings?.maxConcurrentStreams).toBe(1);
    const answers = await Promise.all([h2Get(session), h2Get(session), h2Get(session)]);
    expect(answers).toEqual(Array(3).fill({ status: 200, body: 'ok' }));
  }
  release();
  const outcomes = (await Promise.all(admitted)).map(({ status, reset }) => status ?? reset);
  const retryable = expect.toBeOneOf([503, http2.constants.NGHTTP2_REFUSED_STREAM]);
  expect(outcomes).toEqual([...Array(10).fill(200), retryable, retryable]);
  await patiently(async () => {
    await h2Get(later);
    expect(later.remoteSettings.maxConcurrentStreams).toBe(100);
  });
});

test('large sets arrive whole, beside a stream that is never read and one that is reset', async () => {
  const { mock, bridge } = await mockAndBridge({}, { tls: writeCertificate(tempDir()) });
  mock.setBundles({ 'spiffe://example.org': LARGE_SET });
  const session = h2Session(bridge.url, { settings: { initialWindowSize: 10_000 } });
  const ask = () => session.request({ ':path': '/jwks.json' }).on('error', () => {});
  const [unread, reset] = [ask(), ask()];
  await Promise.all([once(unread, 'response'), once(reset, 'response')]);
  reset.close(http2.constants.NGHTTP2_CANCEL);
  const bodies = await Promise.all([ask().toArray(), ask().toArray(), ask().toArray()]);
  expect(bodies.map((body) => body.join('') === LARGE_SET)).toEqual([true, true, true]);
});

test('a large body is handed over in small pieces, since TLS copies what it is given', async () => {
  const client = await connect((await listener(true, {}, Buffer.alloc(10_000))).url, 'h2');
  client.socket.write(H2_PREFACE + h2Request({}), 'latin1');
  await expect.poll(() => client.received).toContain(h2Frame(0, 0, 1, '\0'.repeat(2048)));
});

test('HEAD for a large body finishes, and so gives back what it counted for', async () => {
  const { url } = await listener(true, { furtherResponses: 5 }, Buffer.alloc(10_000));
  const session = h2Session(url);
  for (let count = 0; count < 20; count++) {
    expect(await session.request({ ':method': 'HEAD' }).toArray()).toEqual([]);
  }
  expect((await h2Get(session)).status).toBe(200);
});

test.each(['is idle', 'is stopped'])(
  'when a session %s, its last GOAWAY names the last stream',
  async (how) => {
    const { bridge } = await mockAndBridge(
      { 'keep-alive-secs': 1, 'timeout-ms': 1000 },
      { tls: writeCertificate(tempDir()) },
    );
    const client = await connect(bridge.url, 'h2');
    client.socket.write(H2_PREFACE + h2Request({}, 1) + h2Request({}, 3), 'latin1');
    await expect.poll(() => client.received).toContain('"keys"');
    if (how === 'is stopped') await bridge.close();
    const goAways = h2FramesOf(await client.closed).filter(({ type }) => type === 7);
    const named = goAways.map(({ payload }) => [payload.readUInt32BE(0), payload.readUInt32BE(4)]);
    expect(named.at(-1)).toEqual([3, 0]);
    expect(named[0]).toEqual([2 ** 31 - 1, 0]);
  },
);

test('closing finishes a stream in flight, and outwaits no session', async () => {
  const { mock, bridge } = await mockAndBridge({}, { tls: writeCertificate(tempDir()) });
  mock.setDelay(300);
  const stubborn = await connect(bridge.url, 'h2');
  stubborn.socket.write(H2_PREFACE, 'latin1');
  const session = h2Session(bridge.url);
  session
    .request({ ':path': '/jwks.json' })
    .on('error', () => {})
    .close();
  const body = session.request({ ':path': '/jwks.json' }).toArray();
  await expect.poll(() => mock.calls).toBeGreaterThan(0);
  await bridge.close();
  expect(Buffer.concat(await body)).toEqual(mock.bundle());
  await stubborn.closed;
});

test('a stop warns at once, finishes what was admitted, and resets no client that is still talking', async () => {
  const { url, waiting, release, close } = await listener(true, { answerMs: 60_000 });
  const client = await connect(url, 'h2');
  client.socket.allowHalfOpen = true;
  client.socket.write(H2_PREFACE + h2Request({ ':path': '/wait' }), 'latin1');
  await expect.poll(() => waiting.length).toBe(1);
  const closed = close();
  await expect.poll(() => client.received).toContain(h2Frame(7, 0, 0, '\x7f\xff\xff\xff\0\0\0\0'));
  // Until the port has closed, at which newer Nodes close their sessions themselves.
  await expect.poll(() => statusOf(url, { ca })).toBe(0);
  release();
  await once(client.socket, 'end');
  expect(client.received).toContain(h2Frame(0, 0, 1, 'ok'));
  expect(client.received).toContain(h2Frame(7, 0, 0, '\0\0\0\x01\0\0\0\0'));
  // A reset would also discard whatever part of an answer is still on its way.
  for (let count = 0; count < 3; count++) await sleep(50, client.socket.write(H2_PING, 'latin1'));
  expect(client.socket.errored).toBeNull();
  client.socket.end();
  await closed;
});

test('answers that finish are progress, for a session that always has one waiting', async () => {
  const { url, release } = await listener(true, { idleMs: 1100 });
  const session = h2Session(url);
  const waited = h2Get(session, { ':path': '/wait' });
  for (let count = 0; count < 12; count++) await sleep(150, await h2Get(session));
  release();
  expect(await waited).toEqual({ status: 200, body: 'ok' });
});
