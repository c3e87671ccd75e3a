import { IS_BUN } from '../system/runtime.js';
import type { Admission } from './admission.js';
import { refuse } from './bad-requests.js';
import type { Connection, Protocol } from './connection.js';
import { LOAD, PIECE_BYTES, SLICE_BYTES, type Times } from './limits.js';

/**
 * An HTTP/1 parser creates objects for all the requests in its input, thousands at a time. Once
 * throttled, the parser gets one slice of the input, and the next slice only when the responses to
 * that one have finished.
 */
export class Http1 implements Protocol {
  readonly pieceBytes = PIECE_BYTES.http1;
  readonly canThrottle: boolean;
  #isSlicing = false;

  constructor(
    private readonly connection: Connection,
    private readonly admission: Admission,
    private readonly times: Times,
    { isTls }: { isTls: boolean },
  ) {
    // The executable parses plain HTTP before any stream sees it.
    this.canThrottle = isTls || !IS_BUN;
    // Slicing is slower, so a plain connection starts it only when the load requires it.
    if (isTls || admission.load >= LOAD.full) this.throttle();
  }

  maxQuietMs(): number {
    return this.times.backstopMs;
  }

  throttle(): void {
    if (this.#isSlicing || !this.canThrottle) return;
    this.#isSlicing = true;
    // With this listener, a stream emits "data" only when it is read.
    this.connection.socket.on('readable', this.#parse);
  }

  onIdle(): void {
    if (!this.#isSlicing) return;
    if (this.connection.socket.readableLength === 0) this.#parse();
    // Parse in the next turn of the event loop, so that other connections are not starved.
    else setImmediate(this.#parse);
  }

  readonly #parse = (): void => {
    const { connection, admission } = this;
    const { socket } = connection;
    if (connection.unfinished === 0 && !admission.mayBufferInput(connection)) refuse(socket, 503);
    while (connection.unfinished === 0 && !socket.destroyed) {
      const slice = admission.load > LOAD.smallSlices ? SLICE_BYTES.small : SLICE_BYTES.usual;
      if (socket.read(Math.min(socket.readableLength, slice)) === null) break;
    }
  };
}
