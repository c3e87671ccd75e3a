import type { Socket } from 'node:net';
import { Connection } from './connection.js';
import { CONNECTION_PRESSURE, SWEEP_MS, type Times } from './limits.js';

/** The open connections. Past `limit`, each new connection evicts an idle or stalled one. */
export class Connections implements Iterable<Connection> {
  readonly #open = new Set<Connection>();
  readonly #clients = new Map<string | undefined, { connections: number }>();

  constructor(
    private readonly limit: number,
    private readonly times: Times,
    private readonly onOverLimit: () => void,
  ) {}

  [Symbol.iterator](): Iterator<Connection> {
    return this.#open.values();
  }

  get isEmpty(): boolean {
    return this.#open.size === 0;
  }

  get isOverLimit(): boolean {
    return this.#open.size > this.limit;
  }

  accept(socket: Socket): Connection {
    const address = socket.remoteAddress;
    const client = this.#clients.get(address) ?? { connections: 0 };
    const connection = new Connection(socket, client, this.times);
    this.#clients.set(address, client);
    client.connections++;
    this.#open.add(connection);
    socket.once('close', () => {
      this.#open.delete(connection);
      if (--client.connections === 0) this.#clients.delete(address);
    });
    if (this.isOverLimit) {
      this.onOverLimit();
      setTimeout(() => this.#evictOne(), CONNECTION_PRESSURE.evictAfterMs);
    }
    return connection;
  }

  /**
   * Starts one timer that advances the quiet time of every connection. Node's own `timeout` would
   * renew a timer on every write, which is slow.
   */
  startClock(): NodeJS.Timeout {
    return setInterval(() => {
      for (const each of this.#open) each.addQuietTime(SWEEP_MS);
    }, SWEEP_MS);
  }

  #evictOne(): void {
    let staying = 0;
    let chosen: Connection | undefined;
    for (const each of this.#open) {
      if (!each.isLeaving) staying++;
      if (this.#isEvictable(each) && (!chosen || isEvictedBefore(each, chosen))) chosen = each;
    }
    // The new connection may have closed by now, or another may already be closing.
    if (staying <= this.limit) return;
    chosen?.hangUp();
    // The "close" event comes later, and until then the connection would count towards the limit.
    if (chosen?.socket.destroyed) this.#open.delete(chosen);
  }

  #isEvictable({ socket, unfinished, quietMs }: Connection): boolean {
    if (socket.destroyed) return false;
    if (unfinished > 0) return quietMs > this.times.stalledMs;
    return (
      quietMs > this.times.dueMs || this.#open.size > this.limit * CONNECTION_PRESSURE.fullFactor
    );
  }
}

/**
 * Evict from the client that has the most connections, so that it cannot push other clients out.
 * Among those connections, evict the one that has been quiet the longest.
 */
function isEvictedBefore(a: Connection, b: Connection): boolean {
  return (a.client.connections - b.client.connections || a.quietMs - b.quietMs) > 0;
}
