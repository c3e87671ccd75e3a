import { TokenBucket } from '../token-bucket.js';
import type { Log } from './logger.js';

const REMINDER_MS = 5 * 60_000;
// A cause can hold a server's text, which may differ each time.
const MAX_CAUSES = 20;

/** Logs an outage when it starts, gains a new cause or ends, however many requests it affects. */
export class OutageLog {
  readonly #loggedCauses = new Set<string>();
  readonly #budget: TokenBucket;
  #startedAt: number | undefined;
  #loggedAt = 0;

  /**
   * After `burst` lines, failures are logged every 10 s at most, since every second call may fail.
   */
  constructor(
    private readonly log: Log,
    burst = 20,
  ) {
    this.#budget = new TokenBucket(0.1, burst);
  }

  /** Two failures count as the same if their codes match, or their causes if they have no code. */
  failed({ code, cause, fix }: { code?: string; cause: string; fix?: string }): void {
    const now = performance.now();
    this.#startedAt ??= now;
    const isKnown = this.#loggedCauses.has(code ?? cause) || this.#loggedCauses.size >= MAX_CAUSES;
    if (isKnown && now - this.#loggedAt < REMINDER_MS) return;
    if (this.#budget.take() > 0) return;
    if (!isKnown) this.#loggedCauses.add(code ?? cause);
    this.#loggedAt = now;
    if (isKnown) this.log('error', 'keys still unavailable', { code, cause, fix, ...this.#age() });
    else this.log('error', 'keys unavailable', { code, cause, fix });
  }

  succeeded(): void {
    if (this.#startedAt === undefined) return;
    if (this.#loggedCauses.size > 0) this.log('info', 'keys available again', this.#age());
    this.#loggedCauses.clear();
    this.#startedAt = undefined;
  }

  #age(): { seconds: number } {
    return { seconds: Math.round(performance.now() - (this.#startedAt ?? 0)) / 1000 };
  }
}
