import { Hono } from 'hono';
import type { Registry } from 'prom-client';
import type { Log } from '../log/logger.js';
import { type Env, isRead, withErrorReply } from '../server/app.js';
import { NOT_ALLOWED, notFoundReply, type Reply, textReply } from '../server/replies.js';

const NOT_FOUND = notFoundReply(['/healthz', '/readyz', '/metrics']);

/** Probes and metrics, for a listener of their own. */
export function adminRoutes(
  isReady: () => Promise<boolean>,
  registry: Registry,
  log: Log,
): Hono<Env> {
  const app = new Hono<Env>();
  const probe = (path: string, reply: () => Promise<Reply>): void => {
    app.all(path, async (c) => {
      // HAProxy's `option httpchk` sends OPTIONS unless it is told otherwise.
      const isProbe = isRead(c) || c.req.method === 'OPTIONS';
      return c.env.toResponse(isProbe ? await reply() : NOT_ALLOWED);
    });
  };

  probe('/healthz', async () => textReply(200, 'ok\n'));
  probe('/readyz', async () =>
    (await isReady()) ? textReply(200, 'ready\n') : textReply(503, 'not ready\n'),
  );
  // Scrapes in the same turn of the event loop share one response, so that a flood costs little.
  let scrape: Promise<Reply> | undefined;
  app.all('/metrics', async (c) => {
    if (!isRead(c)) return c.env.toResponse(NOT_ALLOWED);
    if (!scrape) setImmediate(() => (scrape = undefined));
    const headers = { 'content-type': registry.contentType };
    scrape ??= registry.metrics().then((text) => textReply(200, text, headers));
    return c.env.toResponse(await scrape);
  });
  app.notFound((c) => c.env.toResponse(NOT_FOUND));
  return withErrorReply(app, log, textReply(503, 'temporarily unavailable\n'));
}
