import { isIP } from 'node:net';
import type { Finding } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import { hostOf } from '../../common/parse/urls.js';
import { findRoute, type RouteName } from '../paths.js';
import { jwksUriPaths, type PublicUrls } from './public-paths.js';

// Unexpanded placeholders in the syntax of shells, Kubernetes, Helm, Windows, build tools and
// manuals.
const PLACEHOLDER = /\$[\w({]|[{}<>]|%\(|%(?![\da-fA-F]{2})\w+%|%7B|__[A-Z_]+__|@[A-Z_]+@/;
// RFC 1035 §2.3.4 and RFC 1123 §2.1. Resolvers also take the underscores of container names.
const HOST_NAME = /^(?=.{1,254}$)(?:(?!-)[\w-]{1,63}(?<!-)(?:\.|$))+$/;
// Unspecified, multicast and reserved addresses, and a scheme that was written twice.
const NO_SERVER = /^(?:(?:0|22[4-9]|2[3-5]\d)(?:\.\d+){3}|::|ff..:.*|https?)$/;
// The router decodes a path before it matches it.
const ENCODED_ASCII = /%[0-7][\da-f]/gi;

/**
 * Finds a mistake that makes a public URL useless although it parses. `written` is the operator's
 * text, and `url` is its normalised form.
 */
export function findUrlMistake(
  key: 'jwks.issuer' | 'bridge.jwks-uri',
  written: string,
  url: string,
): Omit<Finding, 'name'> | undefined {
  const fatal = (problem: string, fix: string): Omit<Finding, 'name'> => ({
    cause: `${quote(written)} ${problem}`,
    fix,
    isFatal: true,
  });
  const writeHost = `give ${key} the host at which verifiers reach the bridge`;
  const host = hostOf(url);

  if (PLACEHOLDER.test(written)) {
    return fatal(
      'holds a template that was not expanded',
      'write the value itself; the bridge expands nothing',
    );
  }
  if (/:\/\/.*https?:\/\/|\S\s+\S/i.test(written)) {
    return fatal('is more than one URL', `give ${key} exactly one`);
  }
  if (/^\s*https?:(?!\/\/[^/])/i.test(written)) {
    const cause = `${quote(written)} has no host after "//", so it means ${url}`;
    return { cause, fix: writeHost, isFatal: !host.includes('.') };
  }
  const isReachable = !NO_SERVER.test(host) && (isIP(host) > 0 || HOST_NAME.test(host));
  if (!isReachable || new URL(url).port === '0') {
    return fatal('has a host or port that nobody can connect to', writeHost);
  }
  const { origin, pathname } = new URL(url);
  const base = findRoute(pathname)?.base ?? /^(.*)\/\.well-known$/.exec(pathname)?.[1];
  if (key !== 'jwks.issuer' || base === undefined) return undefined;
  return {
    cause: `${url} ends in one of the bridge's routes, and verifiers add the route themselves`,
    fix: `set jwks.issuer to ${origin}${base}`,
  };
}

/**
 * The route, if any, that serves something else at the path of `jwks-uri` and would be shadowed.
 */
export function collidingRoute(urls: PublicUrls): RouteName | undefined {
  return jwksUriPaths(urls)
    .map((path) => findRoute(path.replace(ENCODED_ASCII, decodeURI)))
    .find((route) => route?.base === '' && route.name !== 'jwks')?.name;
}
