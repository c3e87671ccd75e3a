export const JWKS_PATH = '/jwks.json';
export const WELL_KNOWN_JWKS_PATH = `/.well-known${JWKS_PATH}`;
export const DISCOVERY_PATH = '/.well-known/openid-configuration';
const TRUST_DOMAIN_PATH = /^\/trust-domains\/[^/]+\/jwks\.json$/;

export interface PublicUrls {
  issuer: string | undefined;
  jwksUri: string | undefined;
}

/** The path of `jwks-uri`, and what is left of it behind a proxy that strips the issuer's path. */
export function jwksUriPaths({ issuer, jwksUri }: PublicUrls): string[] {
  if (jwksUri === undefined) return [];
  const path = new URL(jwksUri).pathname;
  const prefix = issuer === undefined ? '/' : new URL(`${issuer}/`).pathname;
  return prefix !== '/' && path.startsWith(prefix) ? [path, path.slice(prefix.length - 1)] : [path];
}

/** Names the route with another body that `jwks-uri` would hide, if there is one. */
export function collidingRoute(urls: PublicUrls): string | undefined {
  const paths = jwksUriPaths(urls).map(decodePath);
  if (paths.includes(DISCOVERY_PATH)) return 'discovery';
  return paths.some((path) => TRUST_DOMAIN_PATH.test(path)) ? "one trust domain's keys" : undefined;
}

function decodePath(path: string): string {
  try {
    return decodeURI(path);
  } catch {
    return path;
  }
}
