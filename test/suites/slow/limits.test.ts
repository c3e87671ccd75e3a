// Each row of the limits in docs/security.md at its real size, against the command.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import {
  connect,
  connectRaw,
  exchange,
  H2_PREFACE,
  h2Frame,
  h2Request,
  requestsInARow,
  statusOf,
  tally,
} from '../../support/http.js';
import { closing, h2Get, h2Session } from '../../support/http2.js';
import { MODES, metricsOf, mockBasil, serveProcess, tempDir } from '../../support/setup.js';

const GET = 'GET /jwks.json HTTP/1.1\r\nHost: a\r\n\r\n';
const setOf = (bytes) => `{"keys":[],"x":"${'x'.repeat(bytes - 18)}"}`;

async function start(settings = {}, secure = false) {
  const mock = await mockBasil();
  const jwks = secure ? { tls: writeCertificate(tempDir()) } : {};
  const bridge = await serveProcess(
    mock.socket,
    { 'admin-listen': '127.0.0.1:0', ...settings },
    jwks,
  );
  const count = async (name) => (await metricsOf({ adminUrl: bridge.admin }))[name];
  return { mock, bridge, count };
}

/** Sends `first`, then `more` every half second, and gives what came back before the end. */
async function drip(connecting, first, more = '') {
  const { socket, closed } = await connecting;
  socket.write(first, 'latin1');
  const timer = setInterval(() => socket.write(more, 'latin1'), 500);
  return closed.finally(() => clearInterval(timer));
}

test('a bundle may take 1 MiB and 32 levels, and a message 16 MiB', async () => {
  const { mock, bridge } = await start({ 'trust-domains': ['a.org'], 'timeout-ms': 20_000 });
  const nested = (depth) => `{"keys":[],"x":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
  const statuses = [];
  for (const [ours, other = ''] of [
    [setOf(2 ** 20)],
    [setOf(2 ** 20 + 1)],
    [nested(32)],
    [nested(33)],
    [setOf(20), setOf(2 ** 24 - 1000)],
    [setOf(20), setOf(2 ** 24)],
  ]) {
    mock.setBundles({ 'spiffe://a.org': ours, 'spiffe://b.org': other });
    statuses.push(await statusOf(bridge.jwks));
  }
  expect(statuses).toEqual([200, 503, 200, 503, 200, 503]);
});

test('10,000 requests may wait for Basil, and further ones get 503', async () => {
  const { mock, bridge, count } = await start({ 'timeout-ms': 40_000 }, true);
  mock.setFault('hang');
  const requests = Array.from({ length: 100 }, (_, index) => h2Request({}, index * 2 + 1)).join('');
  for (let session = 0; session < 101; session++) {
    const { socket } = await connect(bridge.url, 'h2');
    onTestFinished(() => void socket.destroy());
    socket.write(H2_PREFACE + requests, 'latin1');
  }
  await expect.poll(() => count('requests_total{route="jwks",status="503"}')).toBe(100);
  mock.setFault();
  await expect.poll(() => count('requests_total{route="jwks",status="200"}')).toBe(10_000);
});

test('HTTP/2 clients that never read hold 10,000 further responses, and others are served', async () => {
  const { bridge, count } = await start({ refresh: 'watch' }, true);
  const requests = Array.from({ length: 100 }, (_, index) => h2Request({}, index * 2 + 1));
  const noWindow = h2Frame(4, 0, 0, '\0\x04\0\0\0\0');
  const clients = [];
  while (clients.length < 200) {
    clients.push(await connect(bridge.url, 'h2'));
    clients.at(-1).socket.write(H2_PREFACE + noWindow + requests.join(''), 'latin1');
  }
  const session = h2Session(bridge.url);
  await expect.poll(() => session.remoteSettings?.maxConcurrentStreams).toBe(1);
  expect(await count('requests_total{route="jwks",status="200"}')).toBeLessThanOrEqual(10_200);
  const answers = await Promise.all(Array.from({ length: 100 }, () => h2Get(session)));
  expect(tally(answers.map(({ status }) => status))).toEqual({ 200: 100 });
  for (const { socket } of clients) socket.destroy();
});

test('HTTP/2 clients that ask for more than the limit, again and again, lose no session', async () => {
  const { mock, bridge } = await start({ 'timeout-ms': 20_000 }, true);
  mock.setDelay(500);
  const sessions = Array.from({ length: 150 }, () => h2Session(bridge.url));
  const answers = [];
  for (let round = 0; round < 3; round++) {
    const asked = sessions.flatMap((each) => Array.from({ length: 100 }, () => h2Get(each)));
    answers.push(...(await Promise.all(asked)));
  }
  const {
    200: served,
    503: _busy,
    7: _refused,
    ...lost
  } = tally(answers.map(({ status, reset }) => status ?? reset));
  expect([served >= 20_000, lost]).toEqual([true, {}]);
  expect(sessions.filter(({ destroyed }) => destroyed)).toEqual([]);
});

test('64 clients may send long pipelines over TLS, and a further one gets 503', async () => {
  const { mock, bridge, count } = await start({ 'timeout-ms': 60_000 }, true);
  const text = GET.replace('a\r\n', `${'a'.repeat(3000)}\r\n`).repeat(30);
  const ask = async (clients) => {
    const received = await Promise.all(
      Array.from({ length: clients }, () => exchange(bridge.url, text)),
    );
    return tally(received.map((each) => each.match(/HTTP\/1.1 200/g)?.length));
  };
  mock.setDelay(100);
  expect(await ask(64)).toEqual({ 30: 64 });
  const refused = 'refused_requests_total{listener="public",reason="pipelined"}';
  const { 30: served } = await ask(200);
  expect([served >= 64, await count(refused)]).toEqual([true, 200 - served]);
  expect(served).toBeLessThan(200);
});

test.each([
  ['closes', ({ socket }) => socket.destroy()],
  [
    'says GOAWAY and closes',
    ({ socket }) => socket.end(h2Frame(7, 0, 0, '\0'.repeat(8))).destroySoon(),
  ],
])('an HTTP/2 client that %s while it waits leaves no descriptor', async (_name, leave) => {
  const { mock, bridge } = await start({ 'keep-alive-secs': 3600 }, true);
  const descriptors = () => readdirSync(`/proc/${bridge.child.pid}/fd`).length;
  expect(await statusOf(bridge.jwks, { ca })).toBe(200);
  const before = descriptors();
  const clients = await Promise.all(Array.from({ length: 20 }, () => connect(bridge.url, 'h2')));
  mock.setFault('hang');
  for (const { socket } of clients) socket.write(H2_PREFACE + h2Request({}), 'latin1');
  await expect
    .poll(() => clients.every(({ received }) => received) && mock.openStreams)
    .toBeTruthy();
  clients.forEach(leave);
  await Promise.all(clients.map(({ closed }) => closed));
  mock.setFault();
  await expect.poll(descriptors, { timeout: 30_000 }).toBeLessThanOrEqual(before);
});

test.each([0, 1])('streams after %i requests and a GOAWAY do not end the bridge', async (count) => {
  // With these, glibc notices a write to freed memory at once.
  vi.stubEnv('MALLOC_PERTURB_', '165').stubEnv('GLIBC_TUNABLES', 'glibc.malloc.tcache_count=0');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { bridge } = await start({}, true);
  const frames = Array.from({ length: 100 }, (_, index) => h2Request({}, index * 2 + 1));
  frames.splice(count, 0, h2Frame(7, 0, 0, '\0'.repeat(8)));
  const text = H2_PREFACE + frames.join('');
  await Promise.allSettled(Array.from({ length: 100 }, () => exchange(bridge.url, text, 'h2')));
  expect(await statusOf(bridge.jwks, { ca })).toBe(200);
  expect(await bridge.stop()).toMatchObject({ code: 0, stderr: '' });
});

describe.each([
  ['HTTP', false],
  ['HTTPS', true],
])('over %s', (_name, secure) => {
  test('headers may take 16 KiB', async () => {
    const { bridge } = await start({}, secure);
    const sending = (bytes) => statusOf(bridge.jwks, { ca, headers: { x: 'a'.repeat(bytes) } });
    expect([await sending(16_000), await sending(17_000)]).toEqual([200, 431]);
  });

  test.each(MODES)(
    'in %s mode a client that pipelines and reads gets every answer',
    async (refresh) => {
      const { bridge } = await start({ refresh }, secure);
      const received = await exchange(bridge.url, GET.repeat(28_000));
      expect(received.match(/HTTP\/1.1 (200|503) /g)).toHaveLength(28_000);
    },
  );

  test.each(MODES)(
    'in %s mode clients that pipeline and never read leave others served',
    async (refresh) => {
      const { mock, bridge } = await start({ refresh }, secure);
      // A large set fills the kernel's buffers sooner.
      mock.setBundles({ 'spiffe://example.org': setOf(2 ** 14) });
      const clients = await Promise.all(Array.from({ length: 200 }, () => connect(bridge.url)));
      onTestFinished(() => clients.forEach(({ socket }) => void socket.destroy()));
      for (const { socket } of clients) socket.pause().write(GET.repeat(3000));
      await sleep(1000);
      await expect.poll(() => statusOf(bridge.jwks, { ca }), { timeout: 60_000 }).toBe(200);
    },
  );

  test('past 4,096 connections the busiest address loses a quiet one', async () => {
    const { bridge } = await start({ 'timeout-ms': 100 }, secure);
    // Bun accepts a silent connection only after a second, so each begins to speak.
    async function begin(options) {
      const client = await connectRaw(bridge.url, options);
      client.socket.write(secure ? '\x16' : 'G');
      return client;
    }
    const modest = await begin({ localAddress: '127.0.0.2' });
    const hoarded = [];
    onTestFinished(() => [modest, ...hoarded].forEach(({ socket }) => void socket.destroy()));
    while (hoarded.length < 4095) hoarded.push(await begin());
    await sleep(1500);
    const newcomer = await connect(bridge.url);
    newcomer.socket.write('GET / HTTP/1.1\r\n');
    await hoarded[0].closed;
    newcomer.socket.end('Host: a\r\n\r\n');
    expect(await newcomer.closed).toMatch(/^HTTP\/1.1 404/);
    expect([modest, ...hoarded].filter(({ socket }) => socket.destroyed)).toHaveLength(1);
    await bridge.printed(/too many connections/);
  });

  test('an idle connection, and one that stops reading, end after keep-alive-secs', async () => {
    const { mock, bridge } = await start(
      { 'keep-alive-secs': 2, 'timeout-ms': 1000, refresh: 'watch' },
      secure,
    );
    expect(await drip(connect(bridge.url), GET)).toContain('200 OK');
    mock.setBundles({ 'spiffe://example.org': setOf(2 ** 20) });
    await bridge.printed(/"keys":0/);
    const client = await connect(bridge.url);
    client.socket.pause();
    // Writing is how a paused client learns that it was cut off.
    const failure = new Promise((resolve) => client.socket.once('error', resolve));
    await drip(client, GET.repeat(100), GET);
    expect((await failure).code).toMatch(/^(EPIPE|ECONNRESET)$/);
  });

  test('shutdown cuts a client that never finishes, and exits 0', async () => {
    const { bridge } = await start({ 'timeout-ms': 200 }, secure);
    const cut = drip(connect(bridge.url), 'GET / HTTP/1.1\r\n', 'x: y\r\n');
    await sleep(200);
    expect(await bridge.stop()).toMatchObject({ code: 0, stderr: '' });
    // Not the 408 of the limit on sending a request.
    expect(await cut).toBe('');
  });
});

test('the limits of 10 s end slow handshakes and requests', async () => {
  const [plain, secure] = [(await start()).bridge, (await start({}, true)).bridge];
  const slowRequests = [plain, secure].flatMap(({ url }) => [
    drip(connect(url), ''),
    drip(connect(url), 'GET / HTTP/1.1\r\n', 'x: y\r\n'),
    drip(connect(url), 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 99999\r\n\r\n', 'x'),
  ]);
  const [handshake, pings] = await Promise.all([
    drip(connectRaw(secure.url), '\x16\x03\x01\x3f\x00\x01\x00\x3e\xfc', '\0'),
    drip(connect(secure.url, 'h2'), H2_PREFACE, h2Frame(6, 0, 0, '12345678')),
    ...slowRequests,
  ]);
  expect([handshake, pings]).toEqual(['', expect.stringContaining('12345678')]);
  expect([await slowRequests[1], await slowRequests[4]]).toEqual(
    Array(2).fill(expect.stringContaining(' 408 ')),
  );
  expect([await statusOf(plain.jwks), await statusOf(secure.jwks, { ca })]).toEqual([200, 200]);
});

test('HTTP/2 takes 100 streams and 16 KiB of headers, and ends an idle session', async () => {
  const { mock, bridge, count } = await start({ 'keep-alive-secs': 2 }, true);
  const session = h2Session(bridge.url);
  await once(session, 'remoteSettings');
  const large = session.request({ x: 'a'.repeat(17_000) });
  await closing(large.resume());
  expect(large.rstCode).not.toBe(0);

  mock.setDelay(300);
  const greedy = await connect(bridge.url, 'h2');
  const requests = Array.from({ length: 110 }, (_, index) => h2Request({}, index * 2 + 1));
  greedy.socket.write(H2_PREFACE + requests.join(''), 'latin1');
  expect(await greedy.closed).toContain(h2Frame(3, 0, 201, '\0\0\0\x07'));
  expect(await count('requests_total{route="jwks",status="200"}')).toBe(100);
});

test('log lines that nobody reads are dropped past 1 MiB', async () => {
  const { bridge } = await start({ 'log-level': 'debug' });
  bridge.child.stdout.pause();
  expect(await requestsInARow(`${bridge.url}/${'x'.repeat(200)}`, 8000)).toEqual({ 404: 8000 });
  bridge.child.stdout.resume();
  await bridge.until(
    async () => (await statusOf(`${bridge.url}/last`)) && bridge.stdout.includes('/last'),
  );
  expect(bridge.stdout.length).toBeGreaterThan(2 ** 20);
  expect(bridge.stdout.length).toBeLessThan(1.5 * 2 ** 20);
});
