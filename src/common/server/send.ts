import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Writable } from 'node:stream';
import { type Connection, connectionOf } from './connection.js';
import { PIECE_BYTES } from './limits.js';
import type { Reply } from './replies.js';

export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;
export type RequestListener = (request: NodeRequest, response: NodeResponse) => void;

export function send(response: NodeResponse, { status, headers, body }: Reply): void {
  // An HTTP/2 stream that has closed no longer leads to its connection.
  const connection = connectionOf(response.req);
  try {
    if (connection?.isAtLastAnswer) response.setHeader('connection', 'close');
    response.writeHead(status, headers);
    endInPieces(response, body, connection);
  } catch {
    // An HTTP/2 stream that the client has just reset.
    response.destroy();
  }
}

/**
 * TLS and the executable's runtime copy all that is written, so write the body a piece at a time.
 */
function endInPieces(response: Writable, body: Buffer | null, connection?: Connection): void {
  const pieceBytes = connection?.pieceBytes ?? PIECE_BYTES.http2;
  if (!body || body.length <= pieceBytes) return void response.end(body ?? '');
  response.write(body.subarray(0, pieceBytes), (error) => {
    connection?.noteProgress();
    endInPieces(response, error ? null : body.subarray(pieceBytes), connection);
  });
}
