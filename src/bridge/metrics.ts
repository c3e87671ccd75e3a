import { Counter, Histogram } from 'prom-client';
import { DaemonMetrics } from '../common/daemon/metrics.js';
import { CALL_FAILURE_CODES, Failure } from '../common/errors/failure.js';
import type { KeyState } from './refresh/key-state.js';
import type { CallObserver } from './refresh/open-calls.js';
import type { RequestCounter, RouteLabel } from './routes/public.js';
import type { Chain } from './tls/chain.js';
import { expiryOf, renewalDueAt } from './tls/findings.js';

/** Every label value comes from a fixed list of ours, never from a request or from Basil. */
export class Metrics extends DaemonMetrics implements RequestCounter {
  // Plain numbers, read at scrape time: prom-client hashes the labels on each increment.
  readonly #requests: Record<RouteLabel, Record<number, number>> = {
    jwks: { 200: 0, 304: 0, 503: 0 },
    trust_domain: { 200: 0, 304: 0, 503: 0 },
    discovery: { 200: 0, 304: 0 },
    other: { 404: 0 },
  };
  readonly #staleAnswers = new Counter(
    this.describe('stale_answers_total', 'Responses made from the last good keys in an outage.'),
  );
  readonly #calls = new Counter({
    ...this.describe('basil_calls_total', 'Calls to Basil, by outcome.'),
    labelNames: ['outcome'],
  });
  readonly #callSeconds = new Histogram({
    ...this.describe('basil_call_duration_seconds', 'Time to the first message or the failure.'),
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5],
  });

  constructor(state: KeyState) {
    super(['public', 'admin']);
    // The zeros let rate() see the first failure.
    for (const outcome of ['ok', 'cancelled', ...CALL_FAILURE_CODES])
      this.#calls.inc({ outcome }, 0);

    const requests: Counter = new Counter({
      ...this.describe('requests_total', 'Requests on the public listener.'),
      labelNames: ['route', 'status'],
      collect: () => {
        requests.reset();
        for (const [route, counts] of Object.entries(this.#requests)) {
          for (const [status, count] of Object.entries(counts))
            requests.inc({ route, status }, count);
        }
      },
    });
    this.gauge('keys_published', 'Keys in /jwks.json as last known; 0 if it had none.', () => {
      const set = state.answer()?.main;
      return !set || set instanceof Failure ? 0 : set.keys.length;
    });
    this.gauge(
      'last_success_timestamp_seconds',
      'When Basil last gave keys fit to publish.',
      () => state.lastSuccessAt,
    );
    this.gauge(
      'last_key_change_timestamp_seconds',
      'When this process last saw the keys change.',
      () => state.lastChangeAt,
    );
  }

  watchCertificate(current: () => Chain): void {
    this.gauge(
      'certificate_expiry_timestamp_seconds',
      'When the certificate in use expires.',
      () => expiryOf(current()) / 1000,
    );
    this.gauge(
      'certificate_renewal_due_timestamp_seconds',
      'When the certificate in use should have been renewed.',
      () => renewalDueAt(current()) / 1000,
    );
  }

  countRequest(route: RouteLabel, status: number): void {
    const counts = this.#requests[route];
    counts[status] = (counts[status] ?? 0) + 1;
  }

  countStaleAnswer(): void {
    this.#staleAnswers.inc();
  }

  readonly observeCall: CallObserver = (outcome, seconds) => {
    this.#calls.inc({ outcome });
    if (outcome !== 'cancelled') this.#callSeconds.observe(seconds);
  };
}
