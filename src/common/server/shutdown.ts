import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connections } from './connections.js';
import { STOP, type Times } from './limits.js';

/** Stops a server without losing a request that it has already received. */
export class Shutdown {
  #drained: Promise<void> | undefined;

  constructor(
    private readonly server: Server,
    private readonly connections: Connections,
    private readonly times: Times,
  ) {}

  /** Undefined until a stop begins. It resolves as the port closes. */
  get drained(): Promise<void> | undefined {
    return this.#drained;
  }

  async run(): Promise<void> {
    const { server, connections } = this;
    const deadline = setTimeout(() => {
      for (const each of connections) each.destroy();
    }, this.times.dueMs);
    for (const each of connections) each.goAway();
    // Closing the port closes idle connections too, so busy clients first get a moment to send
    // their next request.
    this.#drained = sleep(connections.isEmpty ? 0 : STOP.drainMs);
    await this.#drained;
    for (const each of connections) each.closeAfterAnswers();
    const sweep = setInterval(() => this.#closeIdle(), STOP.sweepMs);
    await new Promise((resolve) => server.close(resolve));
    clearTimeout(deadline);
    clearInterval(sweep);
  }

  #closeIdle(): void {
    this.server.closeIdleConnections();
    for (const each of this.connections) {
      each.goAway();
      if (each.socket.bytesRead === 0 && each.quietMs > STOP.drainMs) each.destroy();
    }
  }
}
