import type { ServerHttp2Session } from 'node:http2';
import { IS_BUN } from '../system/runtime.js';
import type { Admission } from './admission.js';
import type { Connection, ConnectionState, Protocol } from './connection.js';
import { LAST_GOAWAY_MS, type Limits, LOAD, PIECE_BYTES, type Times } from './limits.js';

const HIGHEST_STREAM_ID = 2 ** 31 - 1;

/** Gives an HTTP/2 session the limits that Node has only for HTTP/1, and a graceful shutdown. */
export class Http2 implements Protocol {
  readonly pieceBytes = PIECE_BYTES.http2;
  readonly canThrottle = true;
  readonly #sendFirstGoaway: () => void;
  #streams: number;

  constructor(
    private readonly connection: Connection,
    private readonly session: ServerHttp2Session,
    admission: Admission,
    private readonly limits: Limits,
    private readonly times: Times,
  ) {
    // Node 20 crashes if a GOAWAY refuses a stream that it is parsing. So only `destroy`, after
    // which nothing is parsed, names the last stream.
    this.#sendFirstGoaway = session.goaway.bind(session, 0, HIGHEST_STREAM_ID);
    if (!IS_BUN) session.goaway = this.#sendFirstGoaway;
    this.#streams = limits.streamsPerSession;
    if (admission.load >= LOAD.full) this.throttle();

    // The time limit for the first request starts after the handshake. Pings and partial requests
    // do not reset it.
    connection.noteProgress();
    session.on('stream', () => {
      connection.noteRequest();
      if (admission.load < LOAD.relieved) this.#setMaxStreams(limits.streamsPerSession);
    });
    // A client that has finished sending still gets its answers.
    connection.socket.once('end', () => connection.goAway());
  }

  maxQuietMs(state: ConnectionState): number {
    if (state === 'new') return this.limits.requestMs;
    return state === 'open' ? this.times.idleMs : this.times.dueMs;
  }

  throttle(): void {
    this.#setMaxStreams(1);
  }

  /**
   * RFC 9113 §6.8: the first GOAWAY is a warning. The last tells the client which requests to
   * retry.
   */
  goAway(): void {
    const { connection, session } = this;
    if (session.destroyed) return;
    this.#sendFirstGoaway();
    const timer = setInterval(() => {
      if (connection.unfinished > 0) return;
      // Without this first, Node would reset a client that is still sending.
      session.close();
      session.destroy();
    }, LAST_GOAWAY_MS);
    session.once('close', () => clearInterval(timer));
  }

  #setMaxStreams(streams: number): void {
    if (streams !== this.#streams && !this.session.destroyed) {
      this.session.settings({ maxConcurrentStreams: streams });
    }
    this.#streams = streams;
  }
}
