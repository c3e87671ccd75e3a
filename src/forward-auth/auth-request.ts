// Parses the proxy's auth request: the site, the client's method and target, and the token.
import type { NodeRequest } from '../common/server/send.js';
import type { Site } from './rules.js';

/**
 * Node silently drops headers past this count, which could hide a duplicate of one that we check.
 */
export function hasTooManyHeaders({ rawHeaders }: NodeRequest): boolean {
  return rawHeaders.length >= 2 * 1000;
}

/**
 * The site's name, which is the first path segment, undecoded. Some proxies append the
 * client's path and query, which must be ignored.
 */
export function requestedName({ url = '' }: NodeRequest): string {
  return /^\/([^/?]*)/.exec(url)?.[1] ?? '';
}

export function splitTarget(target: string): { path: string; query?: string } {
  const queryAt = target.indexOf('?');
  if (queryAt < 0) return { path: target };
  return { path: target.slice(0, queryAt), query: target.slice(queryAt + 1) };
}

/** The client's method and target. Undefined unless the site's source has each exactly once. */
export function clientRequestOf(
  request: NodeRequest,
  site: Site,
): { method: string; path: string; query?: string } | undefined {
  if (site.source === 'request-line') {
    const { path, query } = splitTarget((request.url ?? '').slice(site.name.length + 1));
    return path ? { method: request.method ?? '', path, query } : undefined;
  }
  const { 'x-forwarded-method': method, 'x-forwarded-uri': target } = request.headers;
  if (!method || !target) return undefined;
  if (isRepeated(request, 'x-forwarded-method') || isRepeated(request, 'x-forwarded-uri'))
    return undefined;
  const { path, query } = splitTarget(String(target));
  return { method: String(method), path, query };
}

export const MISSING_TARGET_FIXES: Readonly<Record<Site['source'], string>> = {
  headers:
    'have the proxy set X-Forwarded-Method and X-Forwarded-Uri, once each; for Envoy, write source = "request-line" under the site',
  'request-line':
    'have the proxy put the client\'s target after the name of the site, as Envoy does; for another proxy, remove source = "request-line"',
};

/** In `headers`, Node joins the repeats of some names and drops those of others. */
export function isRepeated({ rawHeaders }: NodeRequest, name: string): boolean {
  let count = 0;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (rawHeaders[at]?.length === name.length && rawHeaders[at]?.toLowerCase() === name) count++;
  }
  return count > 1;
}

export function bearerTokenOf({ headers }: NodeRequest): string | undefined {
  const scheme = /^bearer +/i.exec(headers.authorization ?? '')?.[0];
  return scheme && headers.authorization?.slice(scheme.length);
}
