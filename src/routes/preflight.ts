import type { Reply } from './replies.js';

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
