// The busiest honest clients get a real Basil's keys, through its slowness and through a stop.
import { once } from 'node:events';
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import { connect, request, tally } from '../../support/http.js';
import { h2Get, h2Session } from '../../support/http2.js';
import { launch, ROOT } from '../../support/processes.js';
import { MODES, serveProcess, stopLater, tempDir, tempFile } from '../../support/setup.js';
import { delayingProxy } from './delaying-proxy.js';
import { startStack } from './stack.js';

const ORDINARY = {
  'user-agent': 'Go-http-client/2.0',
  'x-forwarded-for': '192.0.2.7, 198.51.100.20',
  'x-forwarded-proto': 'https',
  'x-forwarded-host': 'keys.example.org',
  'x-request-id': '0b7f3c1e-52d4-4c8a-9e61-7a2d9f0c5b38',
  traceparent: `00-${'a1'.repeat(16)}-${'b2'.repeat(8)}-01`,
  tracestate: 'vendor=0123456789abcdef',
};
const WITH_COOKIE = { ...ORDINARY, cookie: `session=${'c'.repeat(4096)}` };

const started = [];
let [stack, keys, delayMs] = [undefined, '', 0];
beforeAll(async () => {
  const proxy = { reads: 0, plan: () => ({ ms: delayMs }) };
  const viaProxy = (url) => delayingProxy(url, proxy, (each) => started.push(each));
  stack = await startStack([{ name: 'signer', alg: 'RS256' }], {}, viaProxy);
  started.push(stack);
  keys = String((await request(`${stack.url}/jwks.json`)).body);
});
afterAll(() => Promise.all(started.map((each) => each.stop())));

function bridgeWhenBasilTakes(ms, settings, secure) {
  delayMs = ms;
  const jwks = secure ? { tls: writeCertificate(tempDir()) } : {};
  return serveProcess(stack.socket, { 'timeout-ms': 8000, ...settings }, jwks);
}

test.each([
  [90, 'ordinary headers', ORDINARY],
  [40, 'a 4 KB cookie', WITH_COOKIE],
])('%i HTTP/2 connections of 100 streams with %s are all served', async (count, _, headers) => {
  const { url } = await bridgeWhenBasilTakes(3000, {}, true);
  const sessions = Array.from({ length: count }, () => h2Session(url));
  await Promise.all(sessions.map((session) => once(session, 'remoteSettings')));
  const asked = sessions.flatMap((each) => Array.from({ length: 100 }, () => h2Get(each, headers)));
  const outcomes = (await Promise.all(asked)).map(({ body }) => body === keys);
  expect(tally(outcomes)).toEqual({ true: count * 100 });
});

/** Each connects and asks once, while the earlier ones still wait. */
async function crowd(url, count) {
  const lines = Object.entries(WITH_COOKIE).map((pair) => `${pair.join(': ')}\r\n`);
  const clients = [];
  while (clients.length < count) {
    const client = await connect(url);
    client.socket.end(`GET /jwks.json HTTP/1.1\r\nHost: a\r\n${lines.join('')}\r\n`);
    clients.push(client.closed);
  }
  const outcomeOf = (text) => (text.endsWith(keys) ? 'served' : text.slice(9, 12));
  return tally((await Promise.all(clients)).map(outcomeOf));
}

test('3,600 HTTP/1.1 clients with that cookie are all served', async () => {
  expect(await crowd((await bridgeWhenBasilTakes(3000)).url, 3600)).toEqual({ served: 3600 });
});

test('of 7,000, those past the limit get 503, and none is cut off', async () => {
  const { url } = await bridgeWhenBasilTakes(5000, { 'timeout-ms': 20_000 });
  const { served, 503: _turnedAway, ...others } = await crowd(url, 7000);
  expect([served >= 4096, others]).toEqual([true, {}]);
});

describe.each(MODES)('SIGTERM in %s mode', (refresh) => {
  test('loses no request of 30 busy keep-alive connections', async () => {
    const bridge = await bridgeWhenBasilTakes(0, { refresh });
    let served = 0;
    // Unlike Go's, this client never sends a request again.
    async function untilError(index) {
      const agent = new Agent({ keepAlive: true });
      for (const deadline = Date.now() + 60_000; Date.now() < deadline; served++) {
        const answer = await request(bridge.jwks, { agent }).catch((error) => error);
        if (String(answer.body) !== keys) return answer.code ?? answer.status;
        if (index % 3) await sleep(index);
      }
    }
    const ends = Promise.all(Array.from({ length: 30 }, (_, index) => untilError(index)));
    await expect.poll(() => served).toBeGreaterThan(500);
    expect(await bridge.stop()).toMatchObject({ code: 0, stderr: '' });
    expect(tally(await ends)).toEqual({ ECONNREFUSED: 30 });
  });

  test.each([
    ['HTTP/1.1', false],
    ['HTTP/2', true],
  ])("loses no request of Go's client over %s", async (_, secure) => {
    const bridge = await bridgeWhenBasilTakes(0, { refresh }, secure);
    const env = { SSL_CERT_FILE: tempFile(ca, 'ca.pem') };
    const client = stopLater(launch(`${ROOT}.cache/http-client`, [bridge.jwks], { env }));
    await client.printed(/busy/);
    await sleep(200);
    expect(await bridge.stop()).toMatchObject({ code: 0, stderr: '' });
    expect(tally((await client.exited).stdout.trim().split('\n'))).toEqual({
      busy: 1,
      refused: 30,
    });
  });
});
