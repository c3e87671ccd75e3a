import http from 'node:http';
import https from 'node:https';
import { pipeline } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { isLoopback } from '../common/parse/addresses.js';
import { hostOf } from '../common/parse/urls.js';
import { IS_BUN } from '../common/system/runtime.js';

interface HttpResponse {
  status: number;
  headers: Headers;
  body: AsyncIterable<Uint8Array> | null;
}

/** One GET that follows no redirect. */
export type Transport = (url: string, signal: AbortSignal) => Promise<HttpResponse>;

// RFC 6761 §6.3, the names in a stock /etc/hosts, and the unspecified addresses, which lead here too.
const LOCAL_HOST =
  /^(?:(?:.+\.)?localhost[46]?(?:\.localdomain[46]?)?\.?|ip6-lo(?:calhost|opback)|0\.0\.0\.0|::)$/;

/** Whether a connection to `url` stays on this host. A proxy would answer in its place. */
export function isLocalUrl(url: string): boolean {
  const host = hostOf(url);
  return isLoopback(host) || LOCAL_HOST.test(host);
}

/** For a command or a single call. */
export const requestOnce: Transport = (url, signal) =>
  isLocalUrl(url) ? getWithHttp(url, { signal }, true) : getWithFetch(url, signal, {});

/**
 * For the key cache. During 5 s of every 20 it closes each connection after use, so that the host
 * name is resolved again.
 */
export const requestInBackground: Transport = (url, signal) => {
  const headers: Record<string, string> =
    performance.now() % 20_000 < 15_000 ? {} : { connection: 'close' };
  // Node's `fetch` keeps a process alive, and from Node 26 on it sends every request down one
  // HTTP/2 connection, even a dead one. In the executable, only `fetch` reads the proxy variables.
  return IS_BUN && !isLocalUrl(url)
    ? getWithFetch(url, signal, headers)
    : getWithHttp(url, { signal, headers }, false);
};

// Without "no-store", Next.js would cache the fetch. The empty headers replace the "no-cache" that
// this mode adds, so that we get the same stale answer from a proxy as verifiers do.
function getWithFetch(url: string, signal: AbortSignal, more: object): Promise<HttpResponse> {
  const headers = { 'cache-control': '', pragma: '', ...more };
  const options = { redirect: 'manual', cache: 'no-store', headers, signal } as const;
  return fetch(url, options);
}

// Unlike `fetch` and the global agents, these know of no proxy.
const DIRECT_AGENTS = {
  http: new http.Agent({ keepAlive: true, timeout: 5000 }),
  https: new https.Agent({ keepAlive: true, timeout: 5000 }),
};

function getWithHttp(
  url: string,
  options: { signal: AbortSignal; headers?: object },
  keepsProcessAlive: boolean,
): Promise<HttpResponse> {
  const scheme = url.startsWith('https:') ? 'https' : 'http';
  const agent = isLocalUrl(url) ? DIRECT_AGENTS[scheme] : undefined;
  const headers = { accept: '*/*', 'user-agent': 'basil-jwks-bridge', ...options.headers };
  return new Promise((resolve, reject) => {
    ({ http, https })[scheme]
      .get(url, { ...options, headers, agent }, (response) => {
        const fields = Object.entries(response.headers).map(([name, value]) => [name, `${value}`]);
        const status = response.statusCode ?? 0;
        resolve({ status, headers: new Headers(fields), body: decode(response) });
      })
      .on('socket', (socket) => keepsProcessAlive || socket.unref())
      .on('error', reject)
      .on('upgrade', (_, socket) => {
        socket.destroy();
        resolve({ status: 101, headers: new Headers(), body: null });
      })
      // Make sure that the promise settles, however the request ends.
      .on('close', () => reject(new Error('the connection closed with no answer')));
  });
}

/** Decompresses the body. An object store sends a file as stored, whatever encoding we accept. */
function decode(response: http.IncomingMessage): AsyncIterable<Uint8Array> {
  const coding = response.headers['content-encoding']?.toLowerCase() ?? '';
  if (!/gzip|deflate|br/.test(coding)) return response;
  // The reader of the result gets any error.
  return pipeline(response, coding === 'br' ? createBrotliDecompress() : createUnzip(), () => {});
}
