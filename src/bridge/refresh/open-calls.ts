import { Failure, type FailureCode } from '../../common/errors/failure.js';
import type { Bundles } from '../../common/spiffe/issuer.js';
import { TokenBucket } from '../../common/token-bucket.js';
import type {
  BundleClient,
  CancelCall,
  CancelReason,
} from '../../common/workload/bundle-client.js';
import type { Config } from '../config/config.js';
import { CallTiming } from './call-timing.js';
import type { Ticker } from './ticker.js';

export const MAX_OPEN_CALLS = 32;

export interface Call {
  /** Calls are numbered in the order in which they began. */
  readonly id: number;
  /** On the ticker's clock. */
  readonly startedAt: number;
  /** The start time on the real clock. The call's answer cannot be older than this. */
  readonly currentAt: number;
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

  readonly #calls: Call[] = [];
  readonly #timing: CallTiming;
  readonly #rateLimit: TokenBucket;
  #lastStartedAt = 0;

  constructor(
    private readonly client: BundleClient,
    private readonly settings: CallSettings,
    private readonly ticker: Ticker,
    private readonly onEvent: (call: Call, event: Bundles | Failure) => void,
    private readonly observe?: CallObserver,
    /** The most calls that may be open at once. In watch mode the live stream uses one slot. */
    private readonly limit: number = MAX_OPEN_CALLS,
  ) {
    this.#timing = new CallTiming(settings.timeoutMs);
    this.#rateLimit = new TokenBucket(settings.maxFetchesPerSec);
  }

  /** When the oldest open call times out. */
  get deadline(): number {
    return (this.#calls[0]?.startedAt ?? Number.POSITIVE_INFINITY) + this.settings.timeoutMs;
  }

  /** Whether a call with an id from `first` up to, but not including, `end` is open. */
  hasAny(first: number, end: number = this.nextId): boolean {
    return this.#calls.some(({ id }) => id >= first && id < end);
  }

  /**
   * Starts a call if one is due for a waiter that can use calls from `firstUsableId` on. Returns
   * the milliseconds until this method should be called again.
   */
  startIfDue(now: number, firstUsableId = 0): number {
    const dueInMs = this.#dueInMs(now, firstUsableId);
    const waitMs = dueInMs > 0 ? dueInMs : this.#rateLimit.take();
    if (waitMs > 0) return waitMs;
    this.#start(now);
    return this.#dueInMs(now, firstUsableId);
  }

  /** Cancels the calls that have timed out, and returns them. */
  cancelOverdue(now: number): Call[] {
    const overdue = this.#calls.filter((call) => call.startedAt + this.settings.timeoutMs <= now);
    for (const call of overdue) this.#cancel(call, 'timeout');
    if (overdue.length > 0) this.#timing.noteTimeout();
    return overdue;
  }

  cancelBefore(id: number): void {
    for (const call of this.#calls.filter((each) => each.id < id)) this.#cancel(call, 'cancelled');
  }

  cancelAll(): void {
    this.cancelBefore(this.nextId);
  }

  #dueInMs(now: number, firstUsableId: number): number {
    const [oldest, newest] = [this.#calls[0], this.#calls.at(-1)];
    if (!oldest || !newest) return 0;
    const oldestAgeMs = now - oldest.startedAt;
    return newest.id < firstUsableId
      ? newest.startedAt - now + this.#timing.gapMs(oldestAgeMs)
      : this.#lastStartedAt - now + this.#timing.retryMs(oldestAgeMs);
  }

  #start(now: number): void {
    // At the limit, cancel a call from the middle. The oldest calls give a slow key store time to
    // finish, and the newest detect one that has recovered.
    const middle = this.#calls[this.limit >> 1];
    if (middle && this.#calls.length >= this.limit) this.#cancel(middle, 'cancelled');

    this.#lastStartedAt = now;
    const call: Call = {
      id: this.nextId++,
      startedAt: now,
      currentAt: performance.now(),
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
    if (!isFailure) this.#timing.noteSuccess(this.ticker.now() - call.startedAt);
  }

  #cancel(call: Call, reason: CancelReason): void {
    this.#remove(call, reason);
    call.cancel(reason);
  }

  #remove(call: Call, outcome: CallOutcome): void {
    this.#calls.splice(this.#calls.indexOf(call), 1);
    this.observe?.(outcome, (this.ticker.now() - call.startedAt) / 1000);
  }
}
