import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Writable } from 'node:stream';
import type { Reply } from '../routes/replies.js';
import { type Connection, connectionOf } from './connections.js';

export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;
export type RequestListener = (request: NodeRequest, response: NodeResponse) => void;

// An HTTP/1 connection sends one response at a time, and an HTTP/2 connection up to a hundred.
const HTTP1_PIECE_BYTES = 32 * 1024;
const HTTP2_PIECE_BYTES = 2 * 1024;

export function send(response: NodeResponse, { status, headers, body }: Reply): void {
  const connection = connectionOf(response.req);
  const isHttp2 = 'stream' in response;
  try {
    if (!isHttp2 && isLastOn(connection)) response.setHeader('connection', 'close');
    response.writeHead(status, headers);
    endInPieces(response, body, isHttp2 ? HTTP2_PIECE_BYTES : HTTP1_PIECE_BYTES, connection);
  } catch {
    // An HTTP/2 stream that the client has just reset.
    response.destroy();
  }
}

function isLastOn(connection: Connection | undefined): boolean {
  if (!connection?.isEnding) return false;
  return connection.unfinished === 1 && connection.socket.readableLength === 0;
}

/** TLS and the executable copy all that they are given, so they get a piece at a time. */
function endInPieces(
  response: Writable,
  body: Buffer | null,
  pieceBytes: number,
  connection: Connection | undefined,
): void {
  if (!body || body.length <= pieceBytes) return void response.end(body ?? '');
  response.write(body.subarray(0, pieceBytes), (error) => {
    if (connection) connection.quietMs = 0;
    endInPieces(response, error ? null : body.subarray(pieceBytes), pieceBytes, connection);
  });
}
