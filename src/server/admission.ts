import type { Connection } from './connections.js';
import type { Limits } from './limits.js';
import type { NodeResponse } from './send.js';

/** Counts the unfinished responses, and says whether there is room for one more. */
export class Admission {
  #first = 0;
  #further = 0;
  readonly #longPipelines = new Set<Connection>();

  constructor(
    private readonly limits: Limits,
    private readonly onRefused: (reason: 'pipelined' | 'busy') => void,
  ) {}

  /** The part of the limit on further responses that is in use. */
  get load(): number {
    return this.#further / this.limits.furtherResponses;
  }

  /** A response that is refused counts too, until the client has taken the refusal. */
  admit(connection: Connection, response: NodeResponse): boolean {
    response.on('finish', () => this.#finish(connection));
    const isFirst = connection.unfinished++ === 0;
    if (isFirst) connection.quietMs = 0;
    // A reserve for clients with few connections, so that no other locks them out.
    const maxFirst = this.limits.connections * (connection.client.connections > 100 ? 1 : 1.25);
    if (isFirst ? ++this.#first <= maxFirst : ++this.#further <= this.limits.furtherResponses)
      return true;
    this.onRefused(isFirst || 'stream' in response ? 'busy' : 'pipelined');
    return false;
  }

  /** Whether it pipelines deeply far past the limit, and is not the only one to fill that. */
  isFlooding({ unfinished }: Connection): boolean {
    return unfinished > 16 && this.load > 1.5 && this.#further - unfinished > 2000;
  }

  mayKeepInput(connection: Connection): boolean {
    const pipelines = this.#longPipelines;
    pipelines.delete(connection);
    if (
      connection.socket.destroyed ||
      connection.socket.readableLength <= 2 * this.limits.headerBytes
    )
      return true;
    if (pipelines.size < this.limits.longPipelines) pipelines.add(connection);
    else this.onRefused('pipelined');
    return pipelines.has(connection);
  }

  release(closed: Connection): void {
    while (closed.unfinished > 0) this.#finish(closed);
    this.#longPipelines.delete(closed);
  }

  #finish(connection: Connection): void {
    if (connection.unfinished === 0) return;
    connection.quietMs = 0;
    if (--connection.unfinished > 0) this.#further--;
    else this.#first--;
    if (connection.unfinished === 0) connection.onFinished?.();
  }
}
