const TICK_MS = 50;
// A timer that is later than this means a stopped process or a blocked event loop.
const LATE_MS = 50;

/**
 * A key source's only timer, with a clock that excludes pauses of this process. Deadlines use that
 * clock, so that a pause of ours never counts as a timeout of Basil's. The age of keys uses the
 * real clock.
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

  /**
   * Use this while a deadline is pending. It may tick early, since only a late tick reveals a
   * pause.
   */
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
    // The pause began at an unknown point in the wait. Count half of the wait as elapsed, so that
    // the clock advances under any load.
    this.#pausedMs += now - (this.#setAt + this.#dueAt) / 2;
    this.#setAt = now;
    this.#dueAt = now;
  }
}
