import type { Failure } from '../../common/errors/failure.js';
import { type Log, throttledWarning } from '../../common/log/logger.js';
import type { KeyState, ReadResult } from './key-state.js';
import type { Call, OpenCalls } from './open-calls.js';
import { Waiter } from './waiter.js';

export const MAX_WAITING = 10_000;
// Covers the longest gap between calls, plus a margin for a late timer.
const MAX_EXTENSION_MS = 200;

/** Requests that arrived together. They share a promise and a deadline. */
class Batch extends Waiter {
  readonly arrivedAt = performance.now();
  resolve!: (answer: ReadResult) => void;
  readonly answer = new Promise<ReadResult>((resolve) => {
    this.resolve = resolve;
  });
  size = 0;
  /**
   * Set by the next `giveUp`, so that a call started at that moment times out no later than this.
   */
  deadline: number | undefined;
}

/**
 * The requests that wait for Basil in either mode, oldest first. Decides when they stop waiting.
 */
export class RequestQueue {
  batches: readonly Batch[] = [];
  readonly #warnFull: () => void;
  readonly #warnDelayed: () => void;
  /** The last call's failure, if it was an outage. It is recorded only once a request gives up. */
  #outage: Failure | undefined;
  #size = 0;

  constructor(
    private readonly calls: OpenCalls,
    private readonly state: KeyState,
    private readonly timeoutMs: number,
    log: Log,
  ) {
    this.#warnFull = throttledWarning(log, 'too many requests are waiting', {
      limit: MAX_WAITING,
      fix: 'check that Basil answers promptly, or put a cache or rate limit in front',
    });
    this.#warnDelayed = throttledWarning(log, 'a request timed out waiting for its turn to call', {
      fix: 'raise bridge.max-fetches-per-sec or bridge.timeout-ms',
    });
  }

  /** When the oldest request or the oldest call runs out of time. */
  get deadline(): number {
    const [oldest] = this.batches;
    return oldest ? Math.min(this.#deadlineOf(oldest), this.calls.deadline) : this.calls.deadline;
  }

  /**
   * Adds a request that may use the calls from `firstCallId` on. Undefined if the queue is full.
   */
  add(firstCallId: number): Batch | undefined {
    if (this.#size >= MAX_WAITING) {
      this.#warnFull();
      return undefined;
    }
    let batch = this.batches.at(-1);
    // A request that joins a batch shares its deadline, and so loses at most 1% of its timeout.
    const arrivedSince = performance.now() - this.timeoutMs / 100;
    if (batch?.firstCallId !== firstCallId || batch.arrivedAt < arrivedSince) {
      batch = new Batch(firstCallId);
      this.batches = [...this.batches, batch];
    }
    batch.size++;
    this.#size++;
    return batch;
  }

  noteOutage(call: Call, failure: Failure): void {
    this.#outage = failure;
    for (const batch of this.batches) batch.noteFailure(call, this.calls);
  }

  /** Notes that Basil sent keys or a refusal. Either one ends an outage. */
  noteDefiniteAnswer(): void {
    this.#outage = undefined;
    for (const batch of this.batches) batch.hasRetryFailed = false;
  }

  /** Once its retry has failed, a request waits only if an open call could spare it a 503. */
  isWorthWaiting(firstCallId: number): boolean {
    return !this.state.staleKeys() && this.calls.hasAny(firstCallId);
  }

  /** Answers the requests that have run out of time or of calls: with stale keys, or with 503. */
  giveUp(now: number): void {
    for (const batch of this.batches) batch.deadline ??= now + this.timeoutMs;
    const isOver = (batch: Batch): boolean =>
      this.#deadlineOf(batch) <= now ||
      (batch.hasRetryFailed && !this.isWorthWaiting(batch.firstCallId));
    for (const batch of this.remove(isOver)) {
      // With no outage, the bridge's own delay caused the timeout, so stale keys are not allowed.
      if (this.#outage) this.state.record(this.#outage);
      else this.#warnDelayed();
      batch.resolve(this.#outage && this.state.answer());
    }
  }

  /** Takes out the batches that match. The caller must answer them. */
  remove(matches: (batch: Batch) => boolean): Batch[] {
    const removed = this.batches.filter(matches);
    if (removed.length > 0) this.batches = this.batches.filter((batch) => !removed.includes(batch));
    for (const batch of removed) this.#size -= batch.size;
    return removed;
  }

  answerAll(answer: ReadResult): void {
    for (const batch of this.remove(() => true)) batch.resolve(answer);
  }

  #deadlineOf({ deadline = Number.POSITIVE_INFINITY }: Batch): number {
    // When Basil hangs, early requests expire just before the call does. Extend them, so that they
    // get stale keys and not 503.
    const isOutageNear = !this.#outage && this.calls.deadline <= deadline + MAX_EXTENSION_MS;
    return isOutageNear && this.state.staleKeys()
      ? Math.max(deadline, this.calls.deadline)
      : deadline;
  }
}
