import { type Context, Hono } from 'hono';
import { getPath } from 'hono/utils/url';
import type { Config } from '../config/config.js';
import { DISCOVERY_PATH, discoveryDocument, JWKS_PATH } from '../keys/discovery.js';
import { Failure } from '../keys/failure.js';
import type { Answer, KeySource } from '../refresh/source.js';
import type { Log } from '../telemetry/logger.js';
import { clip } from '../text.js';
import { type Env, isRead, withErrorReply } from './app.js';
import { preflightReply } from './preflight.js';
import { documentReplier, NOT_ALLOWED, NOT_FOUND, type Reply, UNAVAILABLE } from './replies.js';

export type Route = 'jwks' | 'trust_domain' | 'discovery' | 'other';

export interface RequestCounter {
  countRequest(route: Route, status: number): void;
  countStaleAnswer(): void;
}

const JWKS_TYPE = 'application/jwk-set+json';

/** The public routes. There is no middleware, because with any Hono makes every request async. */
export function publicRoutes(
  source: KeySource,
  config: Pick<Config, 'issuer' | 'trustDomains' | 'maxAgeSecs' | 'logLevel'>,
  log: Log,
  counter?: RequestCounter,
): Hono<Env> {
  const cacheControl = `public, max-age=${config.maxAgeSecs}`;
  const replyFresh = documentReplier(JWKS_TYPE, cacheControl);
  const replyStale = documentReplier(JWKS_TYPE, 'no-cache');
  const replyDiscovery = documentReplier('application/json', cacheControl);

  function send(c: Context<Env>, route: Route, reply: Reply): Response {
    counter?.countRequest(route, reply.status);
    if (config.logLevel === 'debug') {
      // Without the query, where a careless client may have put a token.
      const path = clip(getPath(c.req.raw));
      log('debug', 'request', { method: c.req.method, path, status: reply.status });
    }
    return c.env.toResponse(reply);
  }

  function replyKeys(c: Context<Env>, keys: Answer, domain: string | undefined): Reply {
    if (!keys) return UNAVAILABLE;
    const set = domain === undefined ? keys.main : keys.domains.get(domain);
    if (!set) return NOT_FOUND;
    if (set instanceof Failure) return UNAVAILABLE;
    if (!keys.stale) return replyFresh(set, ifNoneMatch(c));
    counter?.countStaleAnswer();
    return replyStale(set, ifNoneMatch(c));
  }

  function sendKeys(c: Context<Env>, route: Route, domain?: string): Response | Promise<Response> {
    if (!isRead(c)) return send(c, route, replyToOtherMethod(c));
    const answer = source.read();
    return answer instanceof Promise
      ? answer.then((keys) => send(c, route, replyKeys(c, keys, domain)))
      : send(c, route, replyKeys(c, answer, domain));
  }

  const app = appUnder(config.issuer);
  app.all(JWKS_PATH, (c) => sendKeys(c, 'jwks'));
  app.all(`/.well-known${JWKS_PATH}`, (c) => sendKeys(c, 'jwks'));
  app.all(`/trust-domains/:name${JWKS_PATH}`, (c) => {
    const name = c.req.param('name');
    const isExcluded = Array.isArray(config.trustDomains) && !config.trustDomains.includes(name);
    return isExcluded ? send(c, 'trust_domain', NOT_FOUND) : sendKeys(c, 'trust_domain', name);
  });
  if (config.issuer !== undefined) {
    const discovery = discoveryDocument(config.issuer);
    app.all(DISCOVERY_PATH, (c) =>
      send(
        c,
        'discovery',
        isRead(c) ? replyDiscovery(discovery, ifNoneMatch(c)) : replyToOtherMethod(c),
      ),
    );
  }
  app.notFound((c) => send(c, 'other', NOT_FOUND));
  return withErrorReply(app, log);
}

function ifNoneMatch({ req }: Context<Env>): string | null {
  return req.raw.headers.get('if-none-match');
}

function replyToOtherMethod({ req }: Context<Env>): Reply {
  return (req.method === 'OPTIONS' && preflightReply(req.raw.headers)) || NOT_ALLOWED;
}

// Routes answer under the issuer's path too. It is stripped rather than mounted, since Hono would
// read a ":" or "*" in it as a pattern.
function appUnder(issuer: string | undefined): Hono<Env> {
  const prefix = issuer === undefined ? '/' : getPath({ url: `${issuer}/` } as Request);
  if (prefix === '/') return new Hono();
  const app: Hono<Env> = new Hono({
    getPath: (request) => {
      const path = getPath(request);
      if (!path.startsWith(prefix)) return path;
      const rest = path.slice(prefix.length - 1);
      const [handlers] = app.router.match('GET', rest);
      return handlers.length > 0 ? rest : path;
    },
  });
  return app;
}
