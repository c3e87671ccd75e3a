import { type Context, type Handler, Hono } from 'hono';
import { getPath } from 'hono/utils/url';
import { Failure } from '../../common/errors/failure.js';
import { clip } from '../../common/errors/quote.js';
import { JWKS_PATH } from '../../common/jwks.js';
import type { Log } from '../../common/log/logger.js';
import { type Env, isRead, withErrorReply } from '../../common/server/app.js';
import { NOT_ALLOWED, notFoundReply, type Reply } from '../../common/server/replies.js';
import type { Config } from '../config/config.js';
import { issuerPrefix, jwksUriPaths, type PublicUrls } from '../config/public-paths.js';
import { discoveryDocument } from '../keys/discovery.js';
import { ROUTES, type RouteName } from '../paths.js';
import type { KeySource, ReadResult } from '../refresh/key-state.js';
import { documentReplier, preflightReply, UNAVAILABLE } from './replies.js';

export type RouteLabel = RouteName | 'other';

export interface RequestCounter {
  countRequest(route: RouteLabel, status: number): void;
  countStaleAnswer(): void;
}

const JWKS_TYPE = 'application/jwk-set+json';

/**
 * The public routes. They use no middleware, because any middleware makes Hono handle every request
 * asynchronously.
 */
export function publicRoutes(
  source: KeySource,
  config: Config,
  log: Log,
  counter?: RequestCounter,
): Hono<Env> {
  const cacheControl = `public, max-age=${config.maxAgeSecs}`;
  const notFound = publicNotFound(config);
  const replyFresh = documentReplier(JWKS_TYPE, cacheControl);
  // jose4j caches for an hour unless max-age is above zero.
  const replyStale = documentReplier(JWKS_TYPE, 'no-cache, max-age=1');
  const replyDiscovery = documentReplier('application/json', cacheControl);

  function send(c: Context<Env>, route: RouteLabel, reply: Reply): Response {
    counter?.countRequest(route, reply.status);
    if (config.logLevel === 'debug') {
      // Without the query, where a careless client may have put a token.
      const path = clip(getPath(c.req.raw));
      log('debug', 'request', { method: c.req.method, path, status: reply.status });
    }
    return c.env.toResponse(reply);
  }

  function replyKeys(c: Context<Env>, keys: ReadResult, domain: string | undefined): Reply {
    if (!keys) return UNAVAILABLE;
    const set = domain === undefined ? keys.main : keys.domains.get(domain);
    if (!set) return notFound;
    if (set instanceof Failure) return UNAVAILABLE;
    if (keys.stale) counter?.countStaleAnswer();
    return (keys.stale ? replyStale : replyFresh)(set, c.req.header('if-none-match'));
  }

  function sendKeys(
    c: Context<Env>,
    route: RouteLabel,
    domain?: string,
  ): Response | Promise<Response> {
    if (!isRead(c)) return send(c, route, replyToOtherMethod(c));
    const answer = source.read();
    return answer instanceof Promise
      ? answer.then((keys) => send(c, route, replyKeys(c, keys, domain)))
      : send(c, route, replyKeys(c, answer, domain));
  }

  const discovery =
    config.issuer && discoveryDocument(config.issuer, config.jwksUri, config.discovery);
  const handlers: Record<RouteName, Handler<Env>> = {
    jwks: (c) => sendKeys(c, 'jwks'),
    trust_domain: (c) => {
      const name = c.req.param('name') ?? '';
      const isExcluded = Array.isArray(config.trustDomains) && !config.trustDomains.includes(name);
      return isExcluded ? send(c, 'trust_domain', notFound) : sendKeys(c, 'trust_domain', name);
    },
    discovery: (c) => {
      if (!discovery) return send(c, 'other', notFound);
      if (!isRead(c)) return send(c, 'discovery', replyToOtherMethod(c));
      return send(c, 'discovery', replyDiscovery(discovery, c.req.header('if-none-match')));
    },
  };

  const app = createRouter(config);
  for (const { name, path } of ROUTES) app.all(path, handlers[name]);
  app.notFound((c) => send(c, 'other', notFound));
  return withErrorReply(app, log, UNAVAILABLE);
}

function replyToOtherMethod({ req }: Context<Env>): Reply {
  return (req.method === 'OPTIONS' && preflightReply(req.raw.headers)) || NOT_ALLOWED;
}

function publicNotFound(urls: PublicUrls): Reply {
  const pathsOf = (route: RouteName): string[] =>
    ROUTES.filter(({ name }) => name === route).map(({ path }) => path.replace(':name', '<name>'));
  const paths = [...pathsOf('jwks'), ...jwksUriPaths(urls), ...pathsOf('trust_domain')];
  return urls.issuer === undefined
    ? notFoundReply(paths, 'OIDC discovery is off, because jwks.issuer is unset.\n')
    : notFoundReply([...paths, ...pathsOf('discovery')]);
}

/** Decoded in the way that Hono decodes a request's path. */
const decodePath = (path: string): string => getPath(new Request(`http://localhost${path}`));

/**
 * An app whose routes also answer under the issuer's path, and whose keys also answer at the path
 * of `jwks-uri`. Those are rewritten, not mounted, since Hono would read ":" or "*" as a pattern.
 */
function createRouter(urls: PublicUrls): Hono<Env> {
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
