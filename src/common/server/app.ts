import type { Context, Hono } from 'hono';
import { messageOf } from '../errors/system-errors.js';
import { type Log, throttledWarning } from '../log/logger.js';
import type { Reply } from './replies.js';

/** The host of the routes supplies `toResponse`, because our listener writes replies directly. */
export type Env = { Bindings: { toResponse(reply: Reply): Response } };

export function isRead({ req }: Context<Env>): boolean {
  return req.method === 'GET' || req.method === 'HEAD';
}

/** If a route throws, logs the error and answers 503 without revealing anything to the client. */
export function withErrorReply(app: Hono<Env>, log: Log, unavailable: Reply): Hono<Env> {
  const warn = throttledWarning(log, 'a request failed', { fix: 'please report this as a bug' });
  return app.onError((error, c) => {
    warn({ cause: messageOf(error) });
    return c.env.toResponse(unavailable);
  });
}
