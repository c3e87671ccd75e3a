/** A whole response, made once and sent many times. */
export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer | null;
}

// The length is explicit because HEAD would otherwise have none.
export function replyWith(status: number, body: Buffer, headers: Reply['headers']): Reply {
  return { status, body, headers: { ...headers, 'content-length': String(body.length) } };
}

export function textReply(status: number, text: string, headers?: Reply['headers']): Reply {
  return replyWith(status, Buffer.from(text), {
    'content-type': 'text/plain; charset=utf-8',
    'cache-control': 'no-store',
    ...headers,
  });
}

/** How a 404 begins. `check` recognizes a bridge by it. */
export const NOT_FOUND_HEADING = 'not found\n\nThe routes are:\n';

/** Built once at startup, so the 404 can never echo any part of a request. */
export function notFoundReply(routes: readonly string[], note = ''): Reply {
  const list = [...new Set(routes)].map((route) => `  ${route}\n`).join('');
  return textReply(404, NOT_FOUND_HEADING + list + note);
}

export const NOT_ALLOWED = textReply(405, 'method not allowed\n', { allow: 'GET, HEAD' });
