import type { Document } from '../keys/document.js';
import { NOT_FOUND_HEADING } from '../paths.js';
import { matchesEtag } from './conditional.js';

/** A whole response, made once and sent many times. */
export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer | null;
}

const CORS = { 'access-control-allow-origin': '*', 'access-control-expose-headers': 'ETag' };

// The length is explicit because HEAD would otherwise have none.
function replyWith(status: number, body: Buffer, headers: Reply['headers']): Reply {
  return { status, body, headers: { ...headers, 'content-length': String(body.length) } };
}

export function textReply(status: number, text: string, headers?: Reply['headers']): Reply {
  return replyWith(status, Buffer.from(text), {
    'content-type': 'text/plain; charset=utf-8',
    'cache-control': 'no-store',
    ...headers,
  });
}

/** It is made before any request, so it can repeat nothing of one. */
export function notFoundReply(routes: readonly string[], note = ''): Reply {
  const list = [...new Set(routes)].map((route) => `  ${route}\n`).join('');
  return textReply(404, NOT_FOUND_HEADING + list + note);
}

export const NOT_ALLOWED = textReply(405, 'method not allowed\n', { allow: 'GET, HEAD' });
export const UNAVAILABLE = textReply(503, 'jwks temporarily unavailable\n', {
  'retry-after': '1',
  ...CORS,
});

export type DocumentReplier = (document: Document, ifNoneMatch: string | null) => Reply;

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
