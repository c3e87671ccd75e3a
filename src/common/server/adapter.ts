import { getRequestListener } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Hono } from 'hono';
import type { Env } from './app.js';
import type { BadRequestObserver } from './bad-requests.js';
import { BATCH_SIZE } from './limits.js';
import { NOT_ALLOWED, type Reply, textReply } from './replies.js';
import { type NodeRequest, type NodeResponse, type RequestListener, send } from './send.js';

const BAD_TARGET = textReply(400, 'bad request target\n');
// Clone Hono's marker. In a program that also calls Hono's `serve`, the adapter would take the
// original for an ordinary response and send it.
const ALREADY_SENT = RESPONSE_ALREADY_SENT.clone();

/** Adapts a Hono app to Node's server. We write each reply to Node's response ourselves. */
export function toRequestListener(
  app: Hono<Env>,
  onBadRequest: BadRequestObserver,
): RequestListener {
  function route(request: Request, response: NodeResponse): Response {
    const toResponse = (reply: Reply): Response => {
      send(response, reply);
      return ALREADY_SENT;
    };
    void app.fetch(request, { toResponse });
    return ALREADY_SENT;
  }

  const listener = getRequestListener((request, { outgoing }) => route(request, outgoing), {
    // A program that embeds the bridge keeps its own Request and Response.
    overrideGlobalObjects: false,
    // The cleanup's timers would keep each POST of a flood in memory. Our own limits already stop a
    // body that never ends.
    autoCleanupIncoming: false,
    errorHandler: () => {
      onBadRequest('malformed', 'the request target is not a valid path');
      return new Response(BAD_TARGET.body, BAD_TARGET);
    },
  });

  return inBatches((request, response) => {
    if (request.url === '*' && request.method === 'OPTIONS') {
      onBadRequest('method', 'OPTIONS *');
      send(response, NOT_ALLOWED);
    } else {
      replaceAuthority(request);
      void listener(request, response);
    }
  });
}

/** Reads several requests, then handles them in the same turn. That is faster than alternating. */
function inBatches(handle: RequestListener): RequestListener {
  const queue: Parameters<RequestListener>[] = [];
  const flush = (): void => {
    for (const exchange of queue.splice(0)) handle(...exchange);
  };
  return (...exchange) => {
    const length = queue.push(exchange);
    if (length === 1) setImmediate(flush);
    else if (length === BATCH_SIZE) flush();
  };
}

/** No reply depends on the host, but the adapter gives up if it cannot make a URL of it. */
function replaceAuthority(request: NodeRequest): void {
  if (request.httpVersionMajor === 2 && ':method' in request.headers) {
    request.headers[':authority'] = 'localhost';
    request.headers[':scheme'] = 'https';
    return;
  }
  request.headers.host = 'localhost';
  if (request.url?.[0] !== '/') request.url = request.url?.replace(/^https?:\/\/[^/?#]*\/?/i, '/');
}
