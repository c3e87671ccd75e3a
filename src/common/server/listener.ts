import { createServer, type Server } from 'node:http';
import { createSecureServer, type Http2SecureServer } from 'node:http2';
import type { Socket } from 'node:net';
import type { SecureContextOptions, TLSSocket } from 'node:tls';
import { type Log, throttledWarning } from '../log/logger.js';
import { type Address, listenUrl } from '../parse/addresses.js';
import { Admission } from './admission.js';
import { type BadRequestObserver, reportBadRequests } from './bad-requests.js';
import { bind } from './bind.js';
import { Connection, connectionOf } from './connection.js';
import { Connections } from './connections.js';
import { dispatchTo } from './dispatch.js';
import { Http1 } from './http1.js';
import { Http2 } from './http2.js';
import { LIMITS, type Limits, type Times, timesFor } from './limits.js';
import type { Reply } from './replies.js';
import type { RequestListener } from './send.js';
import { Shutdown } from './shutdown.js';

/** A certificate chain and its private key. */
export interface PemPair {
  cert: string;
  key: string;
}

export interface ListenOptions {
  /** The setting that gave the address, for error messages. */
  setting: string;
  address: Address;
  certificate?: PemPair;
  /** The longest that the routes take to answer. */
  answerMs: number;
  keepAliveMs: number;
  /** The 503 for a request that is past a limit. */
  busyReply: Reply;
  log: Log;
  onBadRequest: BadRequestObserver;
  limits?: Limits;
}

export interface Listener {
  readonly url: string;
  setCertificate(certificate: PemPair): void;
  /** Lets requests in flight finish, then cuts what is left one second after `answerMs`. */
  close(): Promise<void>;
}

export async function listen(answer: RequestListener, options: ListenOptions): Promise<Listener> {
  const { certificate, answerMs, keepAliveMs, log, onBadRequest, limits = LIMITS } = options;
  const times = timesFor(answerMs, keepAliveMs, limits);
  const secure = certificate && createTlsServer(certificate, limits);
  const server = httpServer(secure, keepAliveMs, limits, times);

  const warnOverLimit = throttledWarning(log, 'too many connections', {
    limit: limits.connections,
  });
  const warnBusy = throttledWarning(log, 'too many responses are unfinished; answering 503', {});
  const connections = new Connections(limits.connections, times, warnOverLimit);
  const admission = new Admission(limits, (reason) => {
    onBadRequest(reason, 'too many responses are unfinished');
    warnBusy();
  });
  const shutdown = new Shutdown(server, connections, times);

  server.on('connection', (socket: Socket) => {
    const connection = connections.accept(socket);
    socket.once('close', () => admission.release(connection));
    if (!secure) connection.setProtocol(new Http1(connection, admission, times, { isTls: false }));
  });
  secure?.on('secureConnection', (socket) => {
    if (socket.alpnProtocol === 'h2') return;
    const connection = connectionOf({ socket });
    connection?.setProtocol(new Http1(connection, admission, times, { isTls: true }));
  });
  secure?.on('session', (session) => {
    const connection = connectionOf(session);
    connection?.setProtocol(new Http2(connection, session, admission, limits, times));
  });
  server.on('request', dispatchTo(answer, options.busyReply, connections, admission, shutdown));
  reportBadRequests(server, onBadRequest);

  const bound = await bind(server, options.address, options.setting);
  // Such as running out of descriptors in accept(). The server goes on.
  const warnAccept = throttledWarning(log, 'cannot accept a connection', {});
  server.on('error', (error) => warnAccept({ cause: error.message }));
  const clock = connections.startClock();

  return {
    url: listenUrl(bound.address, secure !== undefined),
    setCertificate: (renewed) => secure?.setSecureContext(secureContext(renewed)),
    async close() {
      bound.release?.();
      await shutdown.run();
      clearInterval(clock);
    },
  };
}

/** Sets up HTTP/1, on the TLS server if there is one, and otherwise on a new plain server. */
function httpServer(
  secure: Http2SecureServer | undefined,
  keepAliveMs: number,
  limits: Limits,
  times: Times,
): Server {
  // An HTTP/2 server hands its HTTP/1 connections to Node's HTTP/1 code, which reads these.
  const server = Object.assign((secure ?? createServer()) as Server, {
    maxHeaderSize: limits.headerBytes,
    headersTimeout: limits.requestMs,
    requestTimeout: limits.requestMs,
    connectionsCheckingInterval: times.requestCheckMs,
    keepAliveTimeout: keepAliveMs,
    // Otherwise Node drops a client that has finished sending while it waits for Basil.
    httpAllowHalfOpen: true,
    requireHostHeader: false,
    // We speak no other protocol. Node 22.21.0 also crashes without this (nodejs/node#60336).
    shouldUpgradeCallback: () => false,
  });
  // Node would answer 417 to an `Expect` header that it does not know.
  server.on('checkExpectation', (request, response) => server.emit('request', request, response));
  return server;
}

function secureContext({ cert, key }: PemPair): SecureContextOptions {
  return { cert, key, minVersion: 'TLSv1.2' };
}

/** HTTP/2 and HTTP/1.1 over TLS. Without `noDelay`, the last piece of a body would wait 40 ms. */
function createTlsServer(certificate: PemPair, limits: Limits): Http2SecureServer {
  const server = createSecureServer({
    ...secureContext(certificate),
    allowHTTP1: true,
    noDelay: true,
    handshakeTimeout: limits.requestMs,
    settings: {
      maxConcurrentStreams: limits.streamsPerSession,
      maxHeaderListSize: limits.headerBytes,
    },
  });
  return server.prependListener('secureConnection', (socket: TLSSocket) => {
    // A client may finish sending before we answer. This is set only after the handshake, so that
    // an aborted handshake still closes the socket.
    socket.allowHalfOpen = true;
    Connection.adoptTlsSocket(socket);
  });
}
