// Tests that must let several seconds pass.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { LARGE_SET, listener, patiently, WAIT } from '../../common/server/short-limits.js';
import { ca, writeCertificate } from '../../support/certificates.js';
import { startForwardAuth } from '../../support/forward-auth.js';
import { connect, connectRaw, request, requestsInARow, statusOf } from '../../support/http.js';
import { h2Get, h2Session } from '../../support/http2.js';
import {
  httpServer,
  MODES,
  mockAndBridge,
  mockBasil,
  mockProcess,
  serveProcess,
  tempDir,
  tempSocket,
} from '../../support/setup.js';

describe.each(MODES)('in %s mode', (refresh) => {
  test('it outlives a Basil that is frozen, killed and restarted', async () => {
    const socket = tempSocket();
    const first = await mockProcess(socket);
    const bridge = await serveProcess(socket, { refresh, 'timeout-ms': 500, 'resync-secs': 1 });
    const becomes = (status) => expect.poll(() => statusOf(bridge.jwks)).toBe(status);
    await becomes(200);
    first.child.kill('SIGSTOP');
    await becomes(503);
    first.child.kill('SIGCONT');
    await becomes(200);
    await first.stop('SIGKILL');
    await becomes(503);
    await bridge.printed(/nobody is listening/);
    await mockProcess(socket);
    await becomes(200);
  });
});

test('after a pause, the first request gets the key that the store has now', async () => {
  const mock = await mockBasil({ graceVersions: 0 });
  const settings = { refresh: 'watch', 'resync-secs': 1, 'stale-if-error-secs': 60 };
  const bridge = await serveProcess(mock.socket, settings);
  const agent = new Agent({ keepAlive: true });
  await request(bridge.jwks, { agent });
  bridge.child.kill('SIGSTOP');
  await sleep(3200);
  mock.rotate({ silent: true });
  const pending = request(bridge.jwks, { agent });
  await sleep(100);
  bridge.child.kill('SIGCONT');
  expect((await pending).body).toEqual(mock.bundle());
  expect(bridge.stdout).not.toContain('keys unavailable');
});

test('a log reader that stalls holds up neither requests nor the exit', async () => {
  const bridge = await serveProcess(tempSocket(), { 'log-level': 'debug' });
  bridge.child.stdout.pause();
  expect(await requestsInARow(`${bridge.url}/${'x'.repeat(200)}`, 2000)).toEqual({ 404: 2000 });
  bridge.child.kill();
  await expect.poll(() => bridge.child.exitCode).toBe(0);
});

test('a key that is dropped while the bridge hangs is not used five seconds later', async () => {
  const mock = await mockBasil();
  let isHanging = false;
  const url = await httpServer((_, response) => isHanging || response.end(mock.bundle()));
  const auth = await startForwardAuth(`${url}/jwks.json`);
  const headers = { authorization: `Bearer ${await mock.mint({ audience: 'api' })}` };
  expect(await statusOf(auth.url, { headers })).toBe(200);
  isHanging = true;
  await sleep(5000);
  const late = statusOf(auth.url, { headers });
  await sleep(300);
  mock.rotate();
  mock.rotate();
  isHanging = false;
  expect(await late).toBeOneOf([401, 503]);
});

test('a slow but steady reader outlasts every limit, while many others wait', async () => {
  const { mock, bridge } = await mockAndBridge(
    { 'keep-alive-secs': 1, 'timeout-ms': 1000, refresh: 'watch' },
    { tls: writeCertificate(tempDir()) },
  );
  mock.setBundles({ 'spiffe://example.org': LARGE_SET });
  await patiently(async () =>
    expect((await bridge.get('/jwks.json', { ca })).body).toHaveLength(LARGE_SET.length),
  );
  for (let count = 0; count < 30; count++) {
    const other = h2Session(bridge.url, { settings: { initialWindowSize: 0 } });
    for (let streams = 0; streams < 100; streams++) void h2Get(other);
  }
  const session = h2Session(bridge.url, { settings: { initialWindowSize: 16_384 } });
  let body = '';
  // About 4 s in all, which is twice the limit on a client that makes no progress.
  for await (const chunk of session.request({ ':path': '/jwks.json' })) {
    body += await sleep((4000 * chunk.length) / LARGE_SET.length, chunk);
  }
  expect(body === LARGE_SET).toBe(true);
});

describe.each([
  ['HTTP', false],
  ['HTTPS', true],
])('over %s', (_name, secure) => {
  test('past the connection limit, a client that stalls is spared for longer than an idle one', async () => {
    const { url, waiting } = await listener(secure, { connections: 1, requestMs: 3000 });
    const stalled = await patiently(() => connect(url));
    stalled.socket.write(WAIT);
    await expect.poll(() => waiting.length).toBe(1);
    const startedAt = performance.now();
    while (!stalled.socket.destroyed) {
      const newcomer = await connectRaw(url);
      await sleep(300);
      newcomer.socket.destroy();
    }
    expect(performance.now() - startedAt).toBeGreaterThan(3000);
  });
});
