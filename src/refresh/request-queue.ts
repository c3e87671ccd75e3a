import { type Log, rareWarning } from '../telemetry/logger.js';
import type { Answer } from './source.js';

export const MAX_WAITING = 10_000;

/** Requests that arrived together. They share a promise, and the deadline of the first. */
export interface Group {
  readonly answer: Promise<Answer>;
  readonly resolve: (answer: Answer) => void;
  readonly timer: NodeJS.Timeout;
  readonly closesAt: number;
  size: number;
}

/** Holds a bounded number of requests, each for `timeoutMs` at most. */
export class WaitingRoom {
  readonly #groups = new Set<Group>();
  readonly #warnFull: () => void;
  #open: Group | undefined;
  #size = 0;

  constructor(
    private readonly timeoutMs: number,
    private readonly answerOnTimeout: () => Answer,
    log: Log,
  ) {
    this.#warnFull = rareWarning(log, 'too many requests are waiting', {
      limit: MAX_WAITING,
      fix: 'check that Basil answers promptly, or put a cache or rate limit in front',
    });
  }

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  /** Undefined, at once, when the room is full. */
  join(): Promise<Answer> | undefined {
    if (this.#size >= MAX_WAITING) {
      this.#warnFull();
      return undefined;
    }
    const now = performance.now();
    if (!this.#open || now > this.#open.closesAt) this.#open = this.#openGroup(now);
    this.#open.size++;
    this.#size++;
    return this.#open.answer;
  }

  /** Everyone who is waiting now, oldest first. Whoever comes later is not among them. */
  cut(): Group[] {
    this.#open = undefined;
    return [...this.#groups];
  }

  release(groups: readonly Group[], answer: Answer): void {
    for (const group of this.leadOut(groups)) group.resolve(answer);
  }

  /** Those of `groups` that had not timed out. They have left, and the caller must answer them. */
  leadOut(groups: readonly Group[]): Group[] {
    const leaving = groups.filter((group) => this.#groups.delete(group));
    for (const group of leaving) {
      if (group === this.#open) this.#open = undefined;
      this.#size -= group.size;
      clearTimeout(group.timer);
    }
    return leaving;
  }

  #openGroup(now: number): Group {
    let resolve!: Group['resolve'];
    const answer = new Promise<Answer>((resolveAnswer) => {
      resolve = resolveAnswer;
    });
    const timer = setTimeout(() => this.release([group], this.answerOnTimeout()), this.timeoutMs);
    // Sharing a deadline costs the last to join 1% of its time at most.
    const group: Group = { answer, resolve, timer, closesAt: now + this.timeoutMs / 100, size: 0 };
    this.#groups.add(group);
    return group;
  }
}
