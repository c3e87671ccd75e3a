import type { Problem } from '../common/errors/failure.js';
import { printable, quote } from '../common/errors/quote.js';
import { isLoopback } from '../common/parse/addresses.js';
import { isObject, type JsonObject, parseJson } from '../common/parse/json.js';
import { hostOf } from '../common/parse/urls.js';
import { NoKeys } from './errors.js';
import { explainFetchError, proxyNote } from './fetch-errors.js';
import { requestOnce, type Transport } from './transports.js';

const TIMEOUT_MS = 10_000;
const MAX_BODY_BYTES = 16 * 1024 * 1024;

export interface Download {
  url: string;
  status: number;
  headers: Headers;
  body: Buffer;
  /** The body of a 200, if it is a JSON object. */
  json: JsonObject | undefined;
}

/**
 * One GET with limits on time and size. Redirects are not followed, because whoever serves the keys
 * decides which tokens are valid.
 */
export async function download(
  url: string,
  signal: AbortSignal = AbortSignal.timeout(TIMEOUT_MS),
  transport: Transport = requestOnce,
): Promise<Download> {
  let hasAnswered = false;
  try {
    const response = await transport(url, signal);
    hasAnswered = true;
    const chunks: Uint8Array[] = [];
    let length = 0;
    for await (const chunk of response.body ?? []) {
      length += chunk.length;
      if (length > MAX_BODY_BYTES) throw new Error('the response is larger than 16 MiB');
      chunks.push(chunk);
    }
    const body = Buffer.concat(chunks);
    const json = response.status === 200 ? parseJson(body.toString()) : undefined;
    const { status, headers } = response;
    return { url, status, headers, body, json: isObject(json) ? json : undefined };
  } catch (error) {
    const cause = explainFetchError(signal.aborted ? signal.reason : error, url, hasAnswered);
    throw new NoKeys(`cannot fetch ${url}: ${printable(cause)}`, { cause: error });
  }
}

/** Set if the environment has told `fetch` to accept any certificate. */
export function findUncheckedTls(): Problem | undefined {
  if (process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0') return undefined;
  return {
    cause:
      'with NODE_TLS_REJECT_UNAUTHORIZED=0 any certificate is accepted, so anyone on the path can swap the keys',
    fix: "unset it; for a private CA, set NODE_EXTRA_CA_CERTS to its certificate's file",
  };
}

/** Set if keys come from `url` with nothing to protect them. `name` says what gave that URL. */
export function findPlainHttpKeys(name: string, url: string): Problem | undefined {
  if (url.startsWith('https:') || isLoopback(hostOf(url))) return undefined;
  return {
    cause: `${name} is plain HTTP beyond loopback: whoever is on the path can swap the keys`,
    fix: 'turn on TLS in the bridge, and give an https URL',
  };
}

/** What came back instead of the document that was expected. */
export function describeResponse({ url, status, headers }: Download): string {
  const location = headers.get('location');
  if (location !== null) return `${url} redirects to ${quote(location)}, which is not followed`;
  const hint = status === 503 ? ' (if that was the bridge, its log has the cause)' : '';
  return `${url} answered ${status === 200 ? 'with something else' : status}${hint}${proxyNote(url)}`;
}
