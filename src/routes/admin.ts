import { Hono } from 'hono';
import { Failure } from '../keys/failure.js';
import type { KeySource } from '../refresh/source.js';
import { type Env, isRead, toResponse } from '../server/adapter.js';
import type { Metrics } from '../telemetry/metrics.js';
import { NOT_ALLOWED, NOT_FOUND, type Reply, textReply } from './replies.js';

/** Probes and metrics, for a listener of their own. */
export function adminRoutes(source: KeySource, { registry }: Metrics): Hono<Env> {
  const app = new Hono<Env>();
  const route = (path: string, reply: () => Promise<Reply>): void => {
    app.all(path, async (c) => toResponse(isRead(c) ? await reply() : NOT_ALLOWED));
  };

  route('/healthz', async () => textReply(200, 'ok\n'));
  // It asks as a JWKS request does, so it is right with no traffic and shares the calls.
  route('/readyz', async () => {
    const keys = await source.read();
    const isReady = keys !== undefined && !(keys.main instanceof Failure);
    return isReady ? textReply(200, 'ready\n') : textReply(503, 'not ready\n');
  });
  route('/metrics', async () =>
    textReply(200, await registry.metrics(), { 'content-type': registry.contentType }),
  );
  app.notFound(() => toResponse(NOT_FOUND));
  return app;
}
