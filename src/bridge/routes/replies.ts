import { type Reply, replyWith, textReply } from '../../common/server/replies.js';
import type { Document } from '../keys/document.js';

const CORS = { 'access-control-allow-origin': '*', 'access-control-expose-headers': 'ETag' };

export const UNAVAILABLE = textReply(503, 'jwks temporarily unavailable\n', {
  'retry-after': '1',
  ...CORS,
});

export type DocumentReplier = (document: Document, ifNoneMatch?: string) => Reply;

/** Picks a document's 200 or its 304. */
export function documentReplier(contentType: string, cacheControl: string): DocumentReplier {
  const made = new WeakMap<Document, { full: Reply; notModified: Reply }>();
  return (document, ifNoneMatch) => {
    let replies = made.get(document);
    if (!replies) {
      const headers = { 'cache-control': cacheControl, etag: document.etag, ...CORS };
      replies = {
        full: replyWith(200, document.body, { 'content-type': contentType, ...headers }),
        notModified: { status: 304, body: null, headers },
      };
      made.set(document, replies);
    }
    return matchesEtag(ifNoneMatch, document.etag) ? replies.notModified : replies.full;
  };
}

// What Apache, Caddy, Jetty and others add inside the quotes when they compress a response.
const CODING_SUFFIX = /^(?:(?:--?|[;:+])(?:gzip|br|deflate|zstd|compress))*"$/;

/**
 * Whether `If-None-Match` names `etag` (RFC 9110 §13.1.2, so by weak comparison). Splitting at
 * commas is safe: another tag may contain commas but never a quote, so no piece of it can look like
 * ours.
 */
function matchesEtag(ifNoneMatch: string | undefined, etag: string): boolean {
  if (ifNoneMatch === undefined) return false;
  if (ifNoneMatch === etag || ifNoneMatch.trim() === '*') return true;
  const opening = etag.slice(0, -1);
  return ifNoneMatch.split(',').some((member) => {
    const tag = member.trim().replace(/^W\//, '');
    return tag.startsWith(opening) && CODING_SUFFIX.test(tag.slice(opening.length));
  });
}

// RFC 9110 §5.6.2.
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** The answer to a browser's CORS preflight for a read. Undefined for any other OPTIONS. */
export function preflightReply(headers: Headers): Reply | undefined {
  const method = headers.get('access-control-request-method');
  if (headers.get('origin') === null || (method !== 'GET' && method !== 'HEAD')) return undefined;
  // They are named one by one, because "*" does not cover Authorization.
  const names = (headers.get('access-control-request-headers') ?? '')
    .split(',')
    .map((name) => name.trim())
    .filter((name) => HEADER_NAME.test(name));
  return {
    status: 204,
    body: null,
    headers: {
      'access-control-allow-origin': '*',
      'access-control-allow-methods': 'GET, HEAD',
      ...(names.length > 0 && { 'access-control-allow-headers': names.join(', ') }),
      'access-control-max-age': '7200',
      vary: 'Access-Control-Request-Headers',
    },
  };
}
