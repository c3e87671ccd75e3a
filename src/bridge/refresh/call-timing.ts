const MIN_GAP_MS = 20;
const MIN_RETRY_MS = 50;
// Short enough to be serving again within 250 ms of Basil's return.
const MAX_SPACING_MS = 150;

const spacing = (ms: number, minimum: number): number =>
  Math.min(Math.max(ms / 4, minimum), MAX_SPACING_MS);

/** Tracks how long a call usually takes, and says how long to wait before starting another. */
export class CallTiming {
  /** Undefined until a call has succeeded or timed out. */
  #usualMs: number | undefined;

  constructor(private readonly timeoutMs: number) {}

  /**
   * The estimate rises at once but falls gradually. One slow success is enough evidence, because a
   * slow call is cancelled unless every later call is slow too.
   */
  noteSuccess(tookMs: number): void {
    this.#usualMs = Math.max(tookMs, ((this.#usualMs ?? 0) + tookMs) / 2);
  }

  /** A stuck call may stay stuck after the key store is back, so retry soon from now on. */
  noteTimeout(): void {
    this.#usualMs = 0;
  }

  /**
   * The delay before a new call for requests that arrived after the newest call began. All requests
   * that arrive during this delay share that call.
   */
  gapMs(oldestCallAgeMs: number): number {
    return spacing(Math.max(this.#usualMs ?? 0, oldestCallAgeMs), MIN_GAP_MS);
  }

  /** How long to wait before retrying, for requests whose call is open but unusually slow. */
  retryMs(oldestCallAgeMs: number): number {
    const usual = this.#usualMs;
    // With no history, a slow call looks the same as a stuck one, so allow it most of the timeout.
    if (usual === undefined) return this.timeoutMs * 0.75;
    // Twice the usual time, or less if a retry could then not finish before the deadline.
    const withMargin = usual * 1.2;
    const slowAfterMs = Math.max(withMargin, Math.min(usual * 2, this.timeoutMs - withMargin));
    return Math.max(slowAfterMs, spacing(oldestCallAgeMs, MIN_RETRY_MS));
  }
}
