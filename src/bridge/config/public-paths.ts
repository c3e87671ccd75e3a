// The paths that `jwks.issuer` and `jwks-uri` add to the fixed routes.

export interface PublicUrls {
  issuer: string | undefined;
  jwksUri: string | undefined;
}

/** The issuer's path, with a slash at each end. */
export function issuerPrefix(issuer: string | undefined): string {
  return issuer === undefined ? '/' : new URL(`${issuer}/`).pathname;
}

/** The path of `jwks-uri`, and what is left of it behind a proxy that strips the issuer's path. */
export function jwksUriPaths({ issuer, jwksUri }: PublicUrls): string[] {
  if (jwksUri === undefined) return [];
  const path = new URL(jwksUri).pathname;
  const prefix = issuerPrefix(issuer);
  return prefix !== '/' && path.startsWith(prefix) ? [path, path.slice(prefix.length - 1)] : [path];
}
