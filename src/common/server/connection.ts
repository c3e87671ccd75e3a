import type { Socket } from 'node:net';
import type { Times } from './limits.js';

/**
 * It is `new` until its first request. It is `closing` from shutdown, from an HTTP/1 request while
 * too many are open, or once an HTTP/2 client idles or half-closes, and then finishes its responses.
 */
export type ConnectionState = 'new' | 'open' | 'closing';

/** What HTTP/1 and HTTP/2 do differently. */
export interface Protocol {
  /** How much of a body is written at a time. */
  readonly pieceBytes: number;
  readonly canThrottle: boolean;
  maxQuietMs(state: ConnectionState): number;
  /** Holds further requests back before they become objects, which cost memory even if refused. */
  throttle(): void;
  /** The last unfinished response has finished. */
  onIdle?(): void;
  /**
   * Sends GOAWAY, and closes once idle. HTTP/1 lacks this, and can only say `Connection: close`.
   */
  goAway?(): void;
}

/** Shared by all connections from one address. The peers of a Unix socket count as one client. */
export interface Client {
  readonly connections: number;
}

const CONNECTION = Symbol('connection');
type Marked = Socket & { [CONNECTION]?: Connection; _parent?: Marked };

/**
 * The connection of a request or a session. HTTP/2 exposes only a proxy of its socket, but the
 * proxy forwards our symbol property.
 */
export const connectionOf = (holder: { socket: Marked }): Connection | undefined =>
  holder.socket[CONNECTION];

/** One client connection. Other classes report events to it, and only it changes its own state. */
export class Connection {
  #socket: Socket;
  /** Undefined during a TLS handshake. */
  #protocol: Protocol | undefined;
  #state: ConnectionState = 'new';
  #unfinished = 0;
  #quietMs = 0;

  constructor(
    socket: Marked,
    readonly client: Client,
    private readonly times: Times,
  ) {
    this.#socket = socket;
    socket[CONNECTION] = this;
  }

  /** Node wraps the accepted socket in a TLS socket. In the executable the two are one. */
  static adoptTlsSocket(socket: Marked): void {
    const connection = (socket._parent ?? socket)[CONNECTION];
    if (connection) connection.#socket = Object.assign(socket, { [CONNECTION]: connection });
  }

  get socket(): Socket {
    return this.#socket;
  }

  get isNew(): boolean {
    return this.#state === 'new';
  }

  /** The number of responses that are waiting for a route, or for the client to read them. */
  get unfinished(): number {
    return this.#unfinished;
  }

  /**
   * The time since a request arrived while the connection was idle, or a response made progress.
   */
  get quietMs(): number {
    return this.#quietMs;
  }

  get pieceBytes(): number | undefined {
    return this.#protocol?.pieceBytes;
  }

  get canThrottle(): boolean {
    return this.#protocol?.canThrottle ?? false;
  }

  /** Whether the answer that is written now must say `Connection: close`. */
  get isAtLastAnswer(): boolean {
    if (this.#state !== 'closing' || this.#protocol?.goAway) return false;
    return this.#unfinished === 1 && this.#socket.readableLength === 0;
  }

  /** Whether it is closed, or has had its GOAWAY and has nothing left to answer. */
  get isLeaving(): boolean {
    if (this.#socket.destroyed) return true;
    return this.#state === 'closing' && !!this.#protocol?.goAway && this.#unfinished === 0;
  }

  setProtocol(protocol: Protocol): void {
    this.#protocol = protocol;
    this.#state = 'new';
  }

  noteRequest(): void {
    if (this.#state === 'new') this.#state = 'open';
  }

  noteProgress(): void {
    this.#quietMs = 0;
  }

  beginResponse(): void {
    this.noteRequest();
    // Only a request on an idle connection counts as progress. Otherwise a client that keeps
    // sending but never reads could stay for ever.
    if (this.#unfinished++ === 0) this.noteProgress();
  }

  finishResponse(): void {
    this.noteProgress();
    if (--this.#unfinished === 0) this.#protocol?.onIdle?.();
  }

  addQuietTime(elapsedMs: number): void {
    this.#quietMs += elapsedMs;
    const maxQuietMs = this.#protocol?.maxQuietMs(this.#state) ?? this.times.backstopMs;
    if (this.#quietMs > maxQuietMs) this.hangUp();
  }

  throttle(): void {
    this.#protocol?.throttle();
  }

  /** Begins closing an HTTP/1 connection. Its last answer will tell the client. */
  closeAfterAnswers(): void {
    if (!this.#protocol?.goAway) this.#state = 'closing';
  }

  /** Begins closing an HTTP/2 connection, and tells the client now. */
  goAway(): void {
    if (!this.#canGoAway) return;
    this.#state = 'closing';
    this.#quietMs = 0;
    this.#protocol?.goAway?.();
  }

  /**
   * Closes with a GOAWAY if this is an idle HTTP/2 connection, and otherwise destroys the socket.
   */
  hangUp(): void {
    if (this.#canGoAway && this.#unfinished === 0) this.goAway();
    else this.destroy();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  get #canGoAway(): boolean {
    return this.#state !== 'closing' && this.#protocol?.goAway !== undefined;
  }
}
