import { Counter, Gauge, Registry } from 'prom-client';
import { BAD_REQUEST_REASONS, type BadRequestReason } from '../server/bad-requests.js';
import { VERSION } from '../system/generated.js';

export type ListenerName = 'public' | 'verdicts' | 'admin';

const PREFIX = 'basil_jwks_bridge_';

/** What `serve` and `forward-auth` both report. */
export class DaemonMetrics {
  readonly registry = new Registry();
  readonly #badRequests = new Counter({
    ...this.describe('refused_requests_total', 'Requests refused before they reached a route.'),
    labelNames: ['listener', 'reason'],
  });

  constructor(listeners: readonly ListenerName[]) {
    // The zeros let rate() see the first failure.
    for (const listener of listeners) {
      for (const reason of BAD_REQUEST_REASONS) this.#badRequests.inc({ listener, reason }, 0);
    }
    const build = { ...this.describe('build_info', 'Always 1.'), labelNames: ['version'] };
    new Gauge(build).set({ version: VERSION }, 1);
    this.gauge('process_start_time_seconds', 'When it began.', () => performance.timeOrigin / 1000);
    this.gauge('process_resident_memory_bytes', 'Its resident memory.', process.memoryUsage.rss);
  }

  countBadRequest(listener: ListenerName, reason: BadRequestReason): void {
    this.#badRequests.inc({ listener, reason });
  }

  protected describe(
    name: string,
    help: string,
  ): { name: string; help: string; registers: Registry[] } {
    // Dashboards know the process's metrics by Prometheus' own names.
    return {
      name: name.startsWith('process_') ? name : PREFIX + name,
      help,
      registers: [this.registry],
    };
  }

  protected gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      ...this.describe(name, help),
      collect: () => gauge.set(read()),
    });
  }
}
