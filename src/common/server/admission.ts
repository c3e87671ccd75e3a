import type { Connection } from './connection.js';
import { CONNECTION_PRESSURE, FLOOD, type Limits, LONG_PIPELINE_FACTOR } from './limits.js';
import type { NodeResponse } from './send.js';

/** Counts the unfinished responses, and says whether there is room for one more. */
export class Admission {
  #firstResponses = 0;
  #furtherResponses = 0;
  readonly #longPipelines = new Set<Connection>();

  constructor(
    private readonly limits: Limits,
    private readonly onRefused: (reason: 'pipelined' | 'busy') => void,
  ) {}

  /** The fraction of the `furtherResponses` limit that is in use. */
  get load(): number {
    return this.#furtherResponses / this.limits.furtherResponses;
  }

  /**
   * Counts a response, and says whether it is within the limits. A refused one counts too, until
   * the client has received the refusal.
   */
  admit(connection: Connection, response: NodeResponse): boolean {
    response.on('finish', () => this.#finish(connection));
    connection.beginResponse();
    const isFirst = connection.unfinished === 1;
    const hasRoom = isFirst
      ? ++this.#firstResponses <= this.#maxFirstResponses(connection)
      : ++this.#furtherResponses <= this.limits.furtherResponses;
    if (!hasRoom) this.onRefused(isFirst || 'stream' in response ? 'busy' : 'pipelined');
    return hasRoom;
  }

  /**
   * Whether a connection pipelines deeply while the load is far past the limit, and other
   * connections add to that load too.
   */
  isFlooding({ unfinished }: Connection): boolean {
    return (
      unfinished > FLOOD.depth &&
      this.load > FLOOD.load &&
      this.#furtherResponses - unfinished > FLOOD.othersResponses
    );
  }

  mayBufferInput(connection: Connection): boolean {
    const { socket } = connection;
    const pipelines = this.#longPipelines;
    pipelines.delete(connection);
    const isLong = socket.readableLength > LONG_PIPELINE_FACTOR * this.limits.headerBytes;
    if (socket.destroyed || !isLong) return true;
    if (pipelines.size < this.limits.longPipelines) pipelines.add(connection);
    else this.onRefused('pipelined');
    return pipelines.has(connection);
  }

  release(closed: Connection): void {
    while (closed.unfinished > 0) this.#finish(closed);
    this.#longPipelines.delete(closed);
  }

  #maxFirstResponses({ client }: Connection): number {
    const isSmallClient = client.connections <= CONNECTION_PRESSURE.smallClientConnections;
    return this.limits.connections * (isSmallClient ? CONNECTION_PRESSURE.reserveFactor : 1);
  }

  #finish(connection: Connection): void {
    if (connection.unfinished === 0) return;
    if (connection.unfinished === 1) this.#firstResponses--;
    else this.#furtherResponses--;
    connection.finishResponse();
  }
}
