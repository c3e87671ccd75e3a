import { expect, onTestFinished, vi } from 'vitest';
import { UNAVAILABLE } from '../../../src/bridge/routes/replies.js';
import { LIMITS } from '../../../src/common/server/limits.js';
import { listen } from '../../../src/common/server/listener.js';
import { send } from '../../../src/common/server/send.js';
import { ca, makeCertificate } from '../../support/certificates.js';
import { statusOf } from '../../support/http.js';

export const GET = 'GET /jwks.json HTTP/1.1\r\nHost: a\r\n\r\n';
export const WAIT = 'GET /wait HTTP/1.1\r\nHost: a\r\n\r\n';
export const statusesIn = (received) =>
  [...received.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, code]) => +code);
export const H2_PING = '\0\0\x08\x06\0\0\0\0\x0012345678';
export const LARGE_SET = JSON.stringify({
  keys: [],
  x: Array.from({ length: 100_000 }, (_, i) => i),
});

/** The real listener with shorter limits, so that no test waits ten seconds. `/wait` waits for `release`. */
export async function listener(
  secure,
  limits,
  body = 'ok',
  address = { host: '127.0.0.1', port: 0 },
) {
  const [waiting, refused] = [[], []];
  const headers = { 'content-length': String(body.length) };
  const answer = (response) => send(response, { status: 200, headers, body });
  const handle = ({ url }, response) =>
    url === '/wait' ? waiting.push(response) : answer(response);
  const started = await listen(handle, {
    setting: 'test',
    address,
    certificate: secure ? makeCertificate() : undefined,
    answerMs: limits?.answerMs ?? 100,
    keepAliveMs: limits?.idleMs ?? 75_000,
    busyReply: UNAVAILABLE,
    log: () => {},
    onBadRequest: (reason) => refused.push(reason),
    limits: { ...LIMITS, ...limits },
  });
  onTestFinished(() => started.close());
  return { ...started, waiting, refused, release: () => waiting.splice(0).forEach(answer) };
}

/** On a busy machine a short limit may cut any client off, so these try until one gets through. */
export const patiently = (attempt) => vi.waitFor(attempt, { timeout: 40_000 });
export const servesOthers = (url) =>
  patiently(async () => expect(await statusOf(url, { ca, method: 'HEAD' })).toBe(200));

export function drip({ socket, closed }, text) {
  const timer = setInterval(() => socket.write(text, 'latin1'), 50);
  return closed.finally(() => clearInterval(timer));
}
