/** Allows `perSecond` events a second, and a burst of `capacity` after a quiet time. */
export class TokenBucket {
  #tokens: number;
  #filledAt = performance.now();

  constructor(
    private readonly perSecond: number,
    private readonly capacity: number = perSecond,
  ) {
    this.#tokens = capacity;
  }

  /** Takes a token and returns 0, or takes none and returns the milliseconds until there is one. */
  take(): number {
    const now = performance.now();
    const earned = ((now - this.#filledAt) / 1000) * this.perSecond;
    this.#tokens = Math.min(this.capacity, this.#tokens + earned);
    this.#filledAt = now;
    if (this.#tokens < 1) return Math.ceil(((1 - this.#tokens) / this.perSecond) * 1000);
    this.#tokens -= 1;
    return 0;
  }
}
