import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import { getRequestListener } from '@hono/node-server';
import type { Hono } from 'hono';
import type { Env } from '../routes/app.js';
import { NOT_ALLOWED, type Reply, textReply } from '../routes/replies.js';
import type { BadRequestObserver } from './bad-requests.js';

type NodeRequest = IncomingMessage | Http2ServerRequest;
type NodeResponse = ServerResponse | Http2ServerResponse;
export type RequestListener = (
  request: NodeRequest,
  response: NodeResponse,
) => void | Promise<void>;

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

const BINDINGS: Env['Bindings'] = { toResponse: (reply) => new LightResponse(reply.body, reply) };
const AS_REPLY: Env['Bindings'] = { toResponse: (reply) => reply as unknown as Response };
// With no query, escape or dot segment.
const PLAIN_PATH = /^(?:\/\.?[\w-][\w.-]*)+$/;
const BAD_TARGET = textReply(400, 'bad request target\n');

export function sendReply(response: NodeResponse, { status, headers, body }: Reply): void {
  try {
    response.writeHead(status, headers).end(body ?? '');
  } catch {
    // An HTTP/2 stream that the client has just reset.
    response.destroy();
  }
}

export function toRequestListener(
  app: Hono<Env>,
  onBadRequest: BadRequestObserver,
): RequestListener {
  const answerBadTarget = (): Response => {
    onBadRequest('malformed', 'the request target is not a valid path');
    return BINDINGS.toResponse(BAD_TARGET);
  };
  const handle = getRequestListener((request) => app.fetch(request, BINDINGS), {
    overrideGlobalObjects: false,
    errorHandler: answerBadTarget,
  });
  return (request, response) => {
    if (request.method === 'GET' && PLAIN_PATH.test(request.url ?? '')) {
      return answerPlainGet(app, request, response);
    }
    if (request.url === '*' && request.method === 'OPTIONS') {
      onBadRequest('method', 'OPTIONS *');
      return sendReply(response, NOT_ALLOWED);
    }
    replaceAuthority(request);
    return handle(request, response);
  };
}

/**
 * Nearly every request. It needs no URL parser and has no body, so the routes get just the three
 * members that they read, and their reply goes out as it is.
 */
function answerPlainGet(
  app: Hono<Env>,
  { url, headers }: NodeRequest,
  response: NodeResponse,
): void | Promise<void> {
  const get = (name: string): unknown => headers[name] ?? null;
  const request = { method: 'GET', url: `http://localhost${url}`, headers: { get } };
  const reply = app.fetch(request as Request, AS_REPLY) as unknown as Reply | Promise<Reply>;
  return reply instanceof Promise
    ? reply.then((awaited) => sendReply(response, awaited))
    : sendReply(response, reply);
}

/** No reply depends on the host, but the adapter answers 400 if it cannot make a URL of it. */
function replaceAuthority(request: NodeRequest): void {
  if (request.httpVersionMajor === 2 && ':method' in request.headers) {
    request.headers[':authority'] = 'localhost';
    request.headers[':scheme'] = 'https';
    return;
  }
  request.headers.host = 'localhost';
  if (request.url?.[0] !== '/') request.url = request.url?.replace(/^https?:\/\/[^/?#]*\/?/i, '/');
}
