import type { Config } from '../config/config.js';
import { Failure, timedOut } from '../failure.js';
import type { Log } from '../log/logger.js';
import type { Bundles } from '../spiffe.js';
import type { BundleClient } from '../workload/client.js';
import type { KeyState } from './key-state.js';
import {
  type Call,
  type CallObserver,
  type CallSettings,
  MAX_OPEN_CALLS,
  OpenCalls,
} from './open-calls.js';
import { RequestQueue } from './request-queue.js';
import type { Answer, KeySource } from './source.js';
import { Ticker } from './ticker.js';

const FIRST_BACKOFF_MS = 20;
// Short enough to be serving again within 250 ms of Basil's return.
const MAX_BACKOFF_MS = 160;

/** docs/architecture.md draws these. `expiresAt` is on the real clock. */
type State =
  /** Nothing in memory may be served, so requests wait. */
  | { name: 'connecting' }
  /** One stream keeps the keys current. While resyncing, its successor is being opened. */
  | { name: 'live' | 'resyncing'; stream: Call; expiresAt: number }
  /** Requests get stale keys or 503 at once, while calls go on. */
  | { name: 'failed'; expiresAt: number }
  | { name: 'closed' };

// Each tick renews it, so it expires only in a pause, during which Basil may have come back.
const failedState = (): State => ({ name: 'failed', expiresAt: performance.now() + 500 });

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
  #state: State = { name: 'connecting' };
  /** The failures since the last message. Calls from `retryId` on began after the first. */
  #backoff: { retryId: number; lengthMs: number; endsAt: number } | undefined;

  constructor(
    private readonly client: BundleClient,
    private readonly keys: KeyState,
    private readonly settings: CallSettings & Pick<Config, 'resyncSecs'>,
    log: Log,
    observe?: CallObserver,
  ) {
    this.#resyncMs = settings.resyncSecs * 1000;
    this.#maxAgeMs = this.#resyncMs + settings.timeoutMs;
    this.#queue = new RequestQueue(settings.timeoutMs, log);
    const limit = MAX_OPEN_CALLS - 1;
    this.#calls = new OpenCalls(client, settings, this.#ticker, this.#onEvent, observe, limit);
    this.#advance();
  }

  read(): Answer | Promise<Answer> {
    // The timer may be late, so the clock decides.
    if (this.#isTooOld()) this.#advance();
    switch (this.#state.name) {
      case 'closed':
        return undefined;
      case 'connecting':
        return this.#queue.add(this.#calls.nextId)?.answer;
      default:
        return this.keys.answer();
    }
  }

  close(): void {
    this.#enter({ name: 'closed' });
    this.#calls.cancelAll();
    this.#ticker.stop();
    this.#queue.answerAll(undefined);
    this.client.close();
  }

  /** Makes the changes that time brings, starts a call if one is due, and sets the ticker. */
  #advance(): void {
    const now = this.#ticker.now();
    if (this.#isTooOld()) {
      // A failure that is waiting to be read may be as old, so it gets a retry.
      this.#backoff = undefined;
      this.#enter({ name: 'connecting' });
    }
    if (this.#state.name === 'failed') this.#enter(failedState());
    if (this.#calls.cancelOverdue(now)) this.#fail(timedOut(this.settings.timeoutMs));
    for (const batch of this.#queue.removeOverdue(now)) this.#queue.turnAway(batch);

    const state = this.#state;
    if (state.name === 'closed') return;
    if (state.name === 'live') {
      const resyncInMs = state.stream.currentAt + this.#resyncMs - performance.now();
      if (resyncInMs > 0) {
        this.#ticker.tickIn(resyncInMs);
        return;
      }
      this.#state = { ...state, name: 'resyncing' };
    }
    const backoffLeftMs = (this.#backoff?.endsAt ?? now) - now;
    const callInMs = backoffLeftMs > 0 ? backoffLeftMs : this.#calls.startIfDue(now);
    const deadline = Math.min(this.#calls.deadline, this.#queue.deadline);
    this.#ticker.tickWithin(Math.min(callInMs, deadline - now));
  }

  readonly #onEvent = (call: Call, event: Bundles | Failure): void => {
    if (!(event instanceof Failure)) this.#onMessage(call, event);
    else if (!event.isOutage) this.#onRefusal(event);
    else if (call === this.#stream()) this.#onStreamBroke();
    else this.#onCallFailed(call, event);
    this.#advance();
  };

  #onMessage(stream: Call, bundles: Bundles): void {
    // Also after a push on the old stream: an open call may have read the keys before it.
    this.#calls.cancelAll();
    this.#backoff = undefined;
    // From the stream's start, since it keeps the list of issuers that it began with.
    this.#enter({ name: 'live', stream, expiresAt: stream.currentAt + this.#maxAgeMs });
    this.keys.record(bundles, stream.currentAt);
    if (!this.#isTooOld()) this.#queue.answerAll(this.keys.answer());
  }

  #onRefusal(refusal: Failure): void {
    this.#calls.cancelAll();
    this.#backOff();
    this.#fail(refusal);
  }

  /** A change may have been missed. This counts as the first failure, so one call decides. */
  #onStreamBroke(): void {
    this.#calls.cancelAll();
    this.#backoff = undefined;
    this.#backOff();
    this.#enter({ name: 'connecting' });
  }

  #onCallFailed(call: Call, failure: Failure): void {
    const isRetry = this.#backoff !== undefined && call.id >= this.#backoff.retryId;
    this.#backOff();
    const isLastHope = isRetry && !this.#calls.hasAny(0, call.id);
    if (isLastHope || this.#state.name === 'failed') this.#fail(failure);
  }

  #fail(failure: Failure): void {
    // An outage stays unseen for as long as the old stream may serve.
    if (failure.isOutage && this.#stream() && !this.#isTooOld()) return;
    this.#enter(failedState());
    this.keys.record(failure);
    this.#queue.answerAll(this.keys.answer());
  }

  #backOff(): void {
    const { retryId = this.#calls.nextId, lengthMs: last = 0 } = this.#backoff ?? {};
    const lengthMs = Math.min(last * 2 || FIRST_BACKOFF_MS, MAX_BACKOFF_MS);
    const endsAt = this.#ticker.now() + lengthMs * (0.5 + Math.random() / 2);
    this.#backoff = { retryId, lengthMs, endsAt };
  }

  /** Lets go of a stream that the next state does not keep. Whatever logs must come after this. */
  #enter(next: State): void {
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
