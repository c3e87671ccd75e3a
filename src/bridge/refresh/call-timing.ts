const MIN_GAP_MS = 20;
const MIN_RETRY_MS = 50;
// Short enough to be serving again within 250 ms of Basil's return.
const MAX_SPACING_MS = 150;

const spacing = (ms: number, minimum: number): number =>
  Math.min(Math.max(ms / 4, minimum), MAX_SPACING_MS);

/** Learns how long a call usually takes, and says how long to leave one before starting another. */
export class CallTiming {
  /** Undefined until a call has succeeded or timed out. */
  #usualMs: number | undefined;

  constructor(private readonly timeoutMs: number) {}

  /** It rises at once, since a slow call succeeds only if every later call was slow too. */
  noteSuccess(tookMs: number): void {
    this.#usualMs = Math.max(tookMs, ((this.#usualMs ?? 0) + tookMs) / 2);
  }

  /** A stuck call may stay stuck after the key store is back, so retry soon from now on. */
  noteTimeout(): void {
    this.#usualMs = 0;
  }

  /** For requests that arrived after the newest call began. Those of one gap share a call. */
  gapMs(oldestCallAgeMs: number): number {
    return spacing(Math.max(this.#usualMs ?? 0, oldestCallAgeMs), MIN_GAP_MS);
  }

  /** For requests that have a call already: when it counts as unusually slow. */
  retryMs(oldestCallAgeMs: number): number {
    const usual = this.#usualMs;
    // The first call cannot be told from a stuck one, so it gets most of the time.
    if (usual === undefined) return this.timeoutMs * 0.75;
    // Twice the usual time, or less if a retry could then not finish before the deadline.
    const withMargin = usual * 1.2;
    const patience = Math.max(withMargin, Math.min(usual * 2, this.timeoutMs - withMargin));
    return Math.max(patience, spacing(oldestCallAgeMs, MIN_RETRY_MS));
  }
}
