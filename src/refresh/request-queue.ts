import { type Log, rareWarning } from '../log/logger.js';
import type { Answer } from './source.js';

export const MAX_WAITING = 10_000;
// The longest gap between calls, and room for a late timer.
const MAX_EXTENSION_MS = 200;

/** Requests that arrived together. They share a promise and a deadline. */
export interface Batch {
  readonly answer: Promise<Answer>;
  readonly resolve: (answer: Answer) => void;
  readonly arrivedAt: number;
  /** The id of the first call that began after they arrived. */
  readonly firstCallId: number;
  size: number;
  /** Set by the next `removeOverdue`, so that a call which starts then ends no later. */
  deadline?: number;
  /** Once a call of theirs has failed: the id of the first call that began after that. */
  retryId?: number;
}

/** The requests that wait for Basil, oldest first, up to a limit. */
export class RequestQueue {
  batches: readonly Batch[] = [];
  readonly #warnFull: () => void;
  readonly #warnDelayed: () => void;
  #size = 0;

  constructor(
    private readonly timeoutMs: number,
    log: Log,
  ) {
    this.#warnFull = rareWarning(log, 'too many requests are waiting', {
      limit: MAX_WAITING,
      fix: 'check that Basil answers promptly, or put a cache or rate limit in front',
    });
    this.#warnDelayed = rareWarning(log, 'a request timed out waiting for its turn to call', {
      fix: 'raise bridge.max-fetches-per-sec or bridge.timeout-ms',
    });
  }

  /** When the oldest request runs out of time. */
  get deadline(): number {
    return this.batches[0]?.deadline ?? Number.POSITIVE_INFINITY;
  }

  /** Adds a request and returns its batch, or undefined if the queue is full. */
  add(nextCallId: number): Batch | undefined {
    if (this.#size >= MAX_WAITING) {
      this.#warnFull();
      return undefined;
    }
    const now = performance.now();
    let batch = this.batches.at(-1);
    // Sharing a deadline costs the last to join 1% of its time at most.
    if (batch?.firstCallId !== nextCallId || now - batch.arrivedAt > this.timeoutMs / 100) {
      batch = createBatch(now, nextCallId);
      this.batches = [...this.batches, batch];
    }
    batch.size++;
    this.#size++;
    return batch;
  }

  /** Starts the clock for new requests, and takes out those whose time is up. */
  removeOverdue(now: number): Batch[] {
    return this.remove((batch) => {
      batch.deadline ??= now + this.timeoutMs;
      return batch.deadline <= now;
    });
  }

  /** Lets requests that had only a gap to wait for this call see the whole of its time. */
  extendFor(callId: number, now: number): void {
    const deadline = now + this.timeoutMs;
    for (const batch of this.batches) {
      const lostMs = deadline - (batch.deadline ?? deadline);
      if (batch.firstCallId === callId && lostMs <= MAX_EXTENSION_MS) batch.deadline = deadline;
    }
  }

  /** For requests whose time a delay of our own has used up. That is no outage: they get 503. */
  turnAway(batch: Batch): void {
    batch.resolve(undefined);
    this.#warnDelayed();
  }

  /** Takes out the batches that match. The caller must answer them. */
  remove(matches: (batch: Batch) => boolean): Batch[] {
    const removed = this.batches.filter(matches);
    if (removed.length > 0) this.batches = this.batches.filter((batch) => !removed.includes(batch));
    for (const batch of removed) this.#size -= batch.size;
    return removed;
  }

  answerAll(answer: Answer): void {
    for (const batch of this.remove(() => true)) batch.resolve(answer);
  }
}

function createBatch(arrivedAt: number, firstCallId: number): Batch {
  let resolve!: Batch['resolve'];
  const answer = new Promise<Answer>((resolveAnswer) => {
    resolve = resolveAnswer;
  });
  return { answer, resolve, arrivedAt, firstCallId, size: 0 };
}
