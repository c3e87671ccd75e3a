import { getRequestListener, type Http2Bindings, type HttpBindings } from '@hono/node-server';
import type { Context, Hono } from 'hono';
import { type Reply, UNAVAILABLE } from '../routes/replies.js';
import { messageOf } from '../system-errors.js';
import { type Log, rareWarning } from '../telemetry/logger.js';

export type Env = { Bindings: HttpBindings | Http2Bindings };
export type RequestListener = ReturnType<typeof getRequestListener>;

// @hono/node-server sends its own light Response without making a stream of the body, but hands
// the class out only by overwriting the globals. We take it and put them back, so that a program
// which embeds the bridge keeps its own.
const LightResponse = ((): typeof Response => {
  const { Request, Response } = globalThis;
  getRequestListener(() => undefined);
  const light = globalThis.Response;
  Object.defineProperties(globalThis, {
    Request: { value: Request },
    Response: { value: Response },
  });
  return light;
})();

export function toResponse(reply: Reply): Response {
  return new LightResponse(reply.body, reply);
}

export function isRead({ req }: Context<Env>): boolean {
  return req.method === 'GET' || req.method === 'HEAD';
}

export function toRequestListener(app: Hono<Env>, log: Log): RequestListener {
  const warn = rareWarning(log, 'a request failed', { fix: 'please report this as a bug' });
  app.onError((error) => {
    warn({ cause: messageOf(error) });
    return toResponse(UNAVAILABLE);
  });
  // The host name stands in for the Host header that HTTP/1.0 may lack. No reply depends on it.
  return getRequestListener(app.fetch, { hostname: 'localhost', overrideGlobalObjects: false });
}
