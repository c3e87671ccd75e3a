import { type Server, STATUS_CODES } from 'node:http';
import { Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { codeOf } from '../errors/system-errors.js';
import { connectionOf } from './connection.js';

/** Why a request never reached the routes. These are log fields and metric labels. */
export const BAD_REQUEST_REASONS = [
  'malformed',
  'headers_too_large',
  'timeout',
  'method',
  'pipelined',
  'busy',
  'tls',
] as const;
export type BadRequestReason = (typeof BAD_REQUEST_REASONS)[number];

/** `cause` is one of our own phrases or of Node's error codes, never a client's text. */
export type BadRequestObserver = (reason: BadRequestReason, cause: string) => void;

/** Reports the requests that Node stops before the routes, and answers them as Node would. */
export function reportBadRequests(server: Server, onBadRequest: BadRequestObserver): void {
  server.on('clientError', (error, socket) => {
    const code = codeOf(error);
    const [reason, status] = classify(code) ?? [];
    // This timeout is not the client's fault: we stop reading a pipelined request while earlier
    // ones are being answered.
    if (reason === 'timeout' && connectionOf({ socket: socket as Socket })?.unfinished) return;
    if (reason) onBadRequest(reason, code);
    refuse(socket, status);
  });
  server.on('sessionError', (error) => {
    if (codeOf(error) === 'ERR_HTTP2_ERROR') onBadRequest('malformed', codeOf(error));
  });
  server.on('connect', (_request, peer: Duplex | Http2ServerResponse) => {
    onBadRequest('method', 'CONNECT');
    if (peer instanceof Http2ServerResponse) peer.writeHead(405).end();
    else refuse(peer, 405);
  });
}

/** Undefined for a client that merely went away. */
function classify(code: string): [reason: BadRequestReason, status?: number] | undefined {
  if (code === 'HPE_HEADER_OVERFLOW') return ['headers_too_large', 431];
  if (code.startsWith('HPE_')) return ['malformed', 400];
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return ['timeout', 408];
  return /^ERR_(?:SSL|TLS)_/.test(code) ? ['tls'] : undefined;
}

export function refuse(socket: Duplex, status: number | undefined): void {
  socket.on('error', () => {});
  // If a response is partly written, this write queues behind it and `destroy` drops it, so it
  // cannot corrupt that response.
  if (status !== undefined && socket.writable) {
    socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n\r\n`);
  }
  socket.destroy();
}
