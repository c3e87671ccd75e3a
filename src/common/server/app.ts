import type { Context, Hono } from 'hono';
import { messageOf } from '../errors/system-errors.js';
import { type Log, throttledWarning } from '../log/logger.js';
import type { Reply } from './replies.js';

/** Whoever runs the routes says what becomes of a reply, since the listener writes it itself. */
export type Env = { Bindings: { toResponse(reply: Reply): Response } };

export function isRead({ req }: Context<Env>): boolean {
  return req.method === 'GET' || req.method === 'HEAD';
}

/** A bug costs its request a 503, and shows the client nothing. */
export function withErrorReply(app: Hono<Env>, log: Log, unavailable: Reply): Hono<Env> {
  const warn = throttledWarning(log, 'a request failed', { fix: 'please report this as a bug' });
  return app.onError((error, c) => {
    warn({ cause: messageOf(error) });
    return c.env.toResponse(unavailable);
  });
}
