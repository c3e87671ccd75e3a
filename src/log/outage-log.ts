import type { Failure, FailureCode } from '../failure.js';
import type { Log } from './logger.js';
import { TokenBucket } from './token-bucket.js';

const REMINDER_MS = 5 * 60_000;

/** Tells of an outage when it starts, gains a new cause or ends, however many requests meet it. */
export class OutageLog {
  readonly #told = new Set<FailureCode>();
  // A Basil that fails every other call would otherwise still cost a line a request.
  readonly #budget = new TokenBucket(0.1, 20);
  #startedAt: number | undefined;
  #toldAt = 0;

  constructor(private readonly log: Log) {}

  failed({ code, cause, fix }: Failure): void {
    const now = performance.now();
    this.#startedAt ??= now;
    const isKnown = this.#told.has(code);
    if (isKnown && now - this.#toldAt < REMINDER_MS) return;
    if (this.#budget.take() > 0) return;
    this.#told.add(code);
    this.#toldAt = now;
    if (isKnown) this.log('error', 'keys still unavailable', { code, cause, fix, ...this.#age() });
    else this.log('error', 'keys unavailable', { code, cause, fix });
  }

  succeeded(): void {
    if (this.#startedAt === undefined) return;
    if (this.#told.size > 0) this.log('info', 'keys available again', this.#age());
    this.#told.clear();
    this.#startedAt = undefined;
  }

  #age(): { seconds: number } {
    return { seconds: Math.round(performance.now() - (this.#startedAt ?? 0)) / 1000 };
  }
}
