import { Failure, timedOut } from '../../common/errors/failure.js';
import type { Log } from '../../common/log/logger.js';
import type { Bundles } from '../../common/spiffe/issuer.js';
import type { BundleClient } from '../../common/workload/bundle-client.js';
import type { Config } from '../config/config.js';
import type { KeySource, KeyState, ReadResult } from './key-state.js';
import {
  type Call,
  type CallObserver,
  type CallSettings,
  MAX_OPEN_CALLS,
  OpenCalls,
} from './open-calls.js';
import { RequestQueue } from './request-queue.js';
import { Ticker } from './ticker.js';
import { Waiter } from './waiter.js';

const FIRST_BACKOFF_MS = 20;
// Short enough to be serving again within 250 ms of Basil's return.
const MAX_BACKOFF_MS = 160;

/** docs/architecture.md describes these. `expiresAt` is on the real clock. */
type WatchState =
  /** No cached keys may be served. Requests wait, and `waiter` tracks the source's own retry. */
  | { name: 'connecting'; waiter: Waiter }
  /** One stream keeps the keys current. After `resync-secs`, calls open its successor. */
  | { name: 'live'; stream: Call; expiresAt: number }
  /** The source's own retry has failed, so requests get no retry of their own. Calls continue. */
  | { name: 'failed'; expiresAt: number }
  | { name: 'closed' };

// Any call will do, since the age of its stream is checked when it answers.
const ANY_CALL = 0;

const connectingState = (): WatchState => ({ name: 'connecting', waiter: new Waiter(ANY_CALL) });
// Each tick renews this state, so it expires only if the process is paused. Basil may have
// recovered during such a pause.
const failedState = (): WatchState => ({ name: 'failed', expiresAt: performance.now() + 500 });

/**
 * Holds one stream and answers from memory. Basil does not push every change, so the stream is
 * replaced every `resync-secs`. The old one serves on while that is tried, for up to `timeout-ms`.
 */
export class WatchSource implements KeySource {
  readonly #ticker = new Ticker(() => this.#advance());
  readonly #queue: RequestQueue;
  readonly #calls: OpenCalls;
  readonly #resyncMs: number;
  readonly #maxAgeMs: number;
  #state: WatchState = connectingState();
  #backoff: { lengthMs: number; endsAt: number } | undefined;

  constructor(
    private readonly client: BundleClient,
    private readonly keys: KeyState,
    private readonly settings: CallSettings & Pick<Config, 'resyncSecs'>,
    log: Log,
    observe?: CallObserver,
  ) {
    this.#resyncMs = settings.resyncSecs * 1000;
    this.#maxAgeMs = this.#resyncMs + settings.timeoutMs;
    const limit = MAX_OPEN_CALLS - 1;
    this.#calls = new OpenCalls(client, settings, this.#ticker, this.#onEvent, observe, limit);
    this.#queue = new RequestQueue(this.#calls, keys, settings.timeoutMs, log);
    this.#advance();
  }

  read(): ReadResult | Promise<ReadResult> {
    // The timer may be late, so the clock decides.
    if (this.#isTooOld()) this.#advance();
    const { name } = this.#state;
    if (name === 'closed') return undefined;
    if (name === 'live' || (name === 'failed' && !this.#queue.isWorthWaiting(ANY_CALL))) {
      return this.keys.answer();
    }
    const batch = this.#queue.add(ANY_CALL);
    if (batch && name === 'failed') batch.hasRetryFailed = true;
    return batch?.answer;
  }

  close(): void {
    this.#enter({ name: 'closed' });
    this.#calls.cancelAll();
    this.#ticker.stop();
    this.#queue.answerAll(undefined);
    this.client.close();
  }

  /** Handles expiries and timeouts, starts a call if one is due, and sets the ticker. */
  #advance(): void {
    const now = this.#ticker.now();
    if (this.#isTooOld()) this.#reconnect();
    if (this.#state.name === 'failed') this.#enter(failedState());
    for (const call of this.#calls.cancelOverdue(now)) {
      this.#onOutage(call, timedOut(this.settings.timeoutMs));
    }
    this.#queue.giveUp(now);
    if (this.#state.name === 'closed') return;

    const stream = this.#stream();
    const resyncInMs = stream ? stream.currentAt + this.#resyncMs - performance.now() : 0;
    if (resyncInMs > 0) {
      this.#ticker.tickIn(resyncInMs);
      return;
    }
    // While a call is open, `startIfDue` already delays the next one, so no backoff is needed.
    const backoffMs = this.#calls.hasAny(ANY_CALL) ? 0 : (this.#backoff?.endsAt ?? now) - now;
    const callInMs = backoffMs > 0 ? backoffMs : this.#calls.startIfDue(now);
    this.#ticker.tickWithin(Math.min(callInMs, this.#queue.deadline - now));
  }

  readonly #onEvent = (call: Call, event: Bundles | Failure): void => {
    if (!(event instanceof Failure)) this.#onMessage(call, event);
    else if (!event.isOutage) this.#onRefusal(event);
    else if (call === this.#stream()) this.#onStreamBroke();
    else this.#onOutage(call, event);
    this.#advance();
  };

  #onMessage(stream: Call, bundles: Bundles): void {
    // Cancel open calls even after a push on the old stream: they may have read the keys before it.
    this.#calls.cancelAll();
    this.#queue.noteDefiniteAnswer();
    this.#backoff = undefined;
    // The expiry counts from the stream's start, since a stream keeps its initial list of issuers.
    this.#enter({ name: 'live', stream, expiresAt: stream.currentAt + this.#maxAgeMs });
    this.keys.record(this.keys.publisher.publish(bundles), stream.currentAt);
    if (!this.#isTooOld()) this.#queue.answerAll(this.keys.answer());
  }

  #onRefusal(refusal: Failure): void {
    this.#calls.cancelAll();
    this.#queue.noteDefiniteAnswer();
    this.#backOff();
    this.#fail(refusal);
    this.#queue.answerAll(undefined);
  }

  #onStreamBroke(): void {
    // A push may have been lost, and an open call may have read the keys before it.
    this.#calls.cancelAll();
    this.#reconnect();
    this.#backOff();
  }

  /** Requests do not see an outage for as long as the old stream's keys may still be served. */
  #onOutage(call: Call, failure: Failure): void {
    this.#queue.noteOutage(call, failure);
    this.#backOff();
    const state = this.#state;
    if (state.name === 'connecting') state.waiter.noteFailure(call, this.#calls);
    const isConfirmed = state.name === 'connecting' && state.waiter.hasRetryFailed;
    if (isConfirmed || state.name === 'failed') this.#fail(failure);
  }

  #reconnect(): void {
    this.#backoff = undefined;
    this.#enter(connectingState());
  }

  #fail(failure: Failure): void {
    this.#enter(failedState());
    this.keys.record(failure);
  }

  #backOff(): void {
    const lengthMs = Math.min(
      (this.#backoff?.lengthMs ?? 0) * 2 || FIRST_BACKOFF_MS,
      MAX_BACKOFF_MS,
    );
    this.#backoff = { lengthMs, endsAt: this.#ticker.now() + lengthMs * (0.5 + Math.random() / 2) };
  }

  /**
   * Changes state, and cancels a stream that the new state does not keep. Call this before anything
   * that logs.
   */
  #enter(next: WatchState): void {
    const previous = this.#state;
    this.#state = next;
    if (!('stream' in previous) || previous.stream === this.#stream()) return;
    previous.stream.cancel('cancelled');
    this.keys.markCurrent(Math.min(performance.now(), previous.expiresAt));
  }

  #stream(): Call | undefined {
    return 'stream' in this.#state ? this.#state.stream : undefined;
  }

  #isTooOld(): boolean {
    return 'expiresAt' in this.#state && performance.now() >= this.#state.expiresAt;
  }
}
