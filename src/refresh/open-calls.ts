import type { Config } from '../config/config.js';
import { Failure, type FailureCode } from '../failure.js';
import type { Bundles } from '../spiffe.js';
import type { BundleClient } from '../workload/client.js';
import type { CancelCall, CancelReason } from '../workload/connection.js';
import { CallTiming } from './call-timing.js';
import { TokenBucket } from './token-bucket.js';

export const MAX_OPEN_CALLS = 32;

export interface Call {
  /** Calls are numbered in the order in which they began. */
  readonly id: number;
  readonly startedAt: number;
  readonly cancel: CancelCall;
}

export type CallOutcome = 'ok' | 'cancelled' | FailureCode;
export type CallObserver = (outcome: CallOutcome, seconds: number) => void;
export type CallSettings = Pick<Config, 'timeoutMs' | 'maxFetchesPerSec'>;

/**
 * The calls that await their first answer, for both refresh modes. A call leaves the list when it
 * is answered. If that was a message, its stream stays open until `onEvent` cancels it.
 */
export class OpenCalls {
  /** The id of the next call. */
  nextId = 0;
  /** Whether a call is due but waits for `max-fetches-per-sec`. */
  isRateLimited = false;

  readonly #calls: Call[] = [];
  readonly #timing: CallTiming;
  readonly #rateLimit: TokenBucket;
  #lastStartedAt = 0;

  constructor(
    private readonly client: BundleClient,
    settings: CallSettings,
    private readonly onEvent: (call: Call, event: Bundles | Failure) => void,
    private readonly observe?: CallObserver,
    /** In watch mode the stream takes one of the places. */
    private readonly limit: number = MAX_OPEN_CALLS,
  ) {
    this.#timing = new CallTiming(settings.timeoutMs);
    this.#rateLimit = new TokenBucket(settings.maxFetchesPerSec);
  }

  /** Whether a call with an id from `first` up to, but not including, `end` is open. */
  hasAny(first: number, end: number = this.nextId): boolean {
    return this.#calls.some(({ id }) => id >= first && id < end);
  }

  /**
   * Starts a call if one is due for a waiter who can use calls from `firstUsableId` on.
   * Returns the milliseconds after which to ask again.
   */
  startIfDue(firstUsableId: number): number {
    const dueInMs = this.#dueInMs(firstUsableId);
    const waitMs = dueInMs > 0 ? dueInMs : this.#rateLimit.take();
    this.isRateLimited = dueInMs <= 0 && waitMs > 0;
    if (waitMs > 0) return waitMs;
    this.#start();
    return this.#dueInMs(firstUsableId);
  }

  cancelBefore(id: number, reason: CancelReason): void {
    for (const call of this.#calls.filter((each) => each.id < id)) this.#cancel(call, reason);
  }

  cancelAll(reason: CancelReason): void {
    this.cancelBefore(this.nextId, reason);
  }

  #dueInMs(firstUsableId: number): number {
    const [oldest, newest] = [this.#calls[0], this.#calls.at(-1)];
    if (!oldest || !newest) return 0;
    const now = performance.now();
    const oldestAgeMs = now - oldest.startedAt;
    return newest.id < firstUsableId
      ? newest.startedAt - now + this.#timing.gapMs(oldestAgeMs)
      : this.#lastStartedAt - now + this.#timing.retryMs(oldestAgeMs);
  }

  #start(): void {
    // The oldest calls let a slow key store finish, and the newest notice one that is back.
    const middle = this.#calls[this.limit >> 1];
    if (middle && this.#calls.length >= this.limit) this.#cancel(middle, 'cancelled');

    this.#lastStartedAt = performance.now();
    const call: Call = {
      id: this.nextId++,
      startedAt: this.#lastStartedAt,
      cancel: this.client.call((event) => {
        if (this.#calls.includes(call)) this.#noteFirstAnswer(call, event);
        this.onEvent(call, event);
      }),
    };
    this.#calls.push(call);
  }

  #noteFirstAnswer(call: Call, event: Bundles | Failure): void {
    const isFailure = event instanceof Failure;
    this.#remove(call, isFailure ? event.code : 'ok');
    if (!isFailure) this.#timing.noteSuccess(performance.now() - call.startedAt);
    // A verdict is a message or a refusal. No older call may replace it later.
    if (!isFailure || !event.isOutage) this.cancelBefore(call.id, 'cancelled');
  }

  #cancel(call: Call, reason: CancelReason): void {
    if (reason === 'timeout') this.#timing.noteTimeout();
    this.#remove(call, reason);
    call.cancel(reason);
  }

  #remove(call: Call, outcome: CallOutcome): void {
    this.#calls.splice(this.#calls.indexOf(call), 1);
    this.observe?.(outcome, (performance.now() - call.startedAt) / 1000);
  }
}
