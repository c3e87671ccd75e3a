import { Hono } from 'hono';
import { getPath } from 'hono/utils/url';
import { decodePath, issuerPrefix, jwksUriPaths, type PublicUrls } from '../config/public-paths.js';
import { JWKS_PATH } from '../parse/paths.js';
import type { Env } from './app.js';

/**
 * An app whose routes also answer under the issuer's path, and whose keys also answer at the path
 * of `jwks-uri`. Those are rewritten, not mounted, since Hono would read ":" or "*" as a pattern.
 */
export function createRouter(urls: PublicUrls): Hono<Env> {
  const prefix = decodePath(issuerPrefix(urls.issuer));
  // The setting has lost any trailing slash, which verifiers may still send.
  const keyPaths = jwksUriPaths(urls)
    .flatMap((path) => [path, `${path}/`])
    .map(decodePath);
  const app: Hono<Env> = new Hono({
    getPath: (request) => {
      const path = getPath(request);
      if (keyPaths.includes(path)) return JWKS_PATH;
      if (prefix === '/' || !path.startsWith(prefix)) return path;
      const rest = path.slice(prefix.length - 1);
      const [handlers] = app.router.match('GET', rest);
      return handlers.length > 0 ? rest : path;
    },
  });
  return app;
}
