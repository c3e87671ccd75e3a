import http from 'node:http';
import https from 'node:https';
import { pipeline } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { IS_EXECUTABLE } from '../system/runtime.js';

/** One GET that follows no redirect. */
export type Transport = (
  url: string,
  signal: AbortSignal,
  headers?: Record<string, string>,
) => Promise<{ status: number; headers: Headers; body: AsyncIterable<Uint8Array> | null }>;

// Next.js would cache a fetch. The empty headers replace the "no-cache" that this mode adds, so that
// a stale proxy shows us what it shows to verifiers.
export const viaFetch: Transport = (url, signal, more) => {
  const headers = { 'cache-control': '', pragma: '', ...more };
  const options = { redirect: 'manual', cache: 'no-store', headers, signal } as const;
  return fetch(url, options);
};

/** An object store sends a file as it was stored, whatever we ask for. */
function decode(response: http.IncomingMessage): AsyncIterable<Uint8Array> {
  const coding = response.headers['content-encoding'] ?? '';
  if (!/gzip|deflate|br/.test(coding)) return response;
  // The reader of the result gets any error.
  return pipeline(response, coding === 'br' ? createBrotliDecompress() : createUnzip(), () => {});
}

const viaHttp1: Transport = (url, signal, more) =>
  new Promise((resolve, reject) => {
    const headers = { accept: '*/*', 'user-agent': 'basil-jwks-bridge', ...more };
    (url.startsWith('https:') ? https : http)
      .get(url, { signal, headers }, (response) => {
        const { location } = response.headers;
        const headers = new Headers(location === undefined ? {} : { location });
        resolve({ status: response.statusCode ?? 0, headers, body: decode(response) });
      })
      .on('socket', (socket) => socket.unref())
      .on('error', reject)
      .on('upgrade', (_, socket) => {
        socket.destroy();
        resolve({ status: 101, headers: new Headers(), body: null });
      })
      // However it ends, the caller hears of it.
      .on('close', () => reject(new Error('the connection closed with no answer')));
  });

// Node's `fetch` keeps a process alive, and from Node 26 on it sends every request down one HTTP/2
// connection, even a dead one. In the executable, only `fetch` reads the proxy variables.
const viaPool: Transport = IS_EXECUTABLE ? viaFetch : viaHttp1;

/** For 5 s in every 20 it closes each connection that it uses, so that a name is looked up again. */
export const FOR_POLLING: Transport = (url, signal) =>
  viaPool(url, signal, performance.now() % 20_000 < 15_000 ? {} : { connection: 'close' });
