const TICK_MS = 50;
// A timer that is later than this means a stopped process or a blocked event loop.
const LATE_MS = 50;

/**
 * A source's one timer, with a clock that leaves out pauses of this process. Deadlines use that
 * clock, so that Basil is never blamed for time in which we could not hear it. The age of keys
 * uses the real one.
 */
export class Ticker {
  #timer: NodeJS.Timeout | undefined;
  #setAt = 0;
  #dueAt = Number.POSITIVE_INFINITY;
  #pausedMs = 0;

  constructor(private readonly onTick: () => void) {}

  now(): number {
    const now = performance.now();
    this.#noticePause(now);
    return now - this.#pausedMs;
  }

  /** While a deadline runs. It may tick sooner, since only a late tick shows a pause. */
  tickWithin(delayMs: number): void {
    this.tickIn(Math.min(delayMs, TICK_MS));
  }

  tickIn(delayMs: number): void {
    this.stop();
    const wholeMs = Math.max(0, Math.ceil(delayMs));
    this.#setAt = performance.now();
    this.#dueAt = this.#setAt + wholeMs;
    this.#timer = setTimeout(this.onTick, wholeMs);
  }

  stop(): void {
    this.#noticePause(performance.now());
    clearTimeout(this.#timer);
    this.#dueAt = Number.POSITIVE_INFINITY;
  }

  #noticePause(now: number): void {
    if (now - this.#dueAt <= LATE_MS) return;
    // The pause began at some point of the wait. Half counts, so that time passes under any load.
    this.#pausedMs += now - (this.#setAt + this.#dueAt) / 2;
    this.#setAt = now;
    this.#dueAt = now;
  }
}
