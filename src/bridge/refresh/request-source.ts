import { Failure, timedOut } from '../../common/errors/failure.js';
import type { Log } from '../../common/log/logger.js';
import type { Bundles } from '../../common/spiffe/issuer.js';
import type { BundleClient } from '../../common/workload/bundle-client.js';
import type { Publication } from '../keys/publisher.js';
import type { KeySource, KeyState, ReadResult } from './key-state.js';
import { type Call, type CallObserver, type CallSettings, OpenCalls } from './open-calls.js';
import { RequestQueue } from './request-queue.js';
import { Ticker } from './ticker.js';

/**
 * Answers each request from a call that began after it arrived: an earlier call could have missed
 * a rotation. Any such call will do, so calls overlap. docs/architecture.md has the rules.
 */
export class RequestSource implements KeySource {
  readonly #ticker = new Ticker(() => this.#advance());
  readonly #queue: RequestQueue;
  readonly #calls: OpenCalls;
  /**
   * Calls with a lower id were open when the keys last changed, so they may return the old keys.
   */
  #firstCallAfterChange = 0;
  #isClosed = false;

  constructor(
    private readonly client: BundleClient,
    private readonly state: KeyState,
    private readonly settings: CallSettings,
    log: Log,
    observe?: CallObserver,
  ) {
    this.#calls = new OpenCalls(client, settings, this.#ticker, this.#onEvent, observe);
    this.#queue = new RequestQueue(this.#calls, state, settings.timeoutMs, log);
  }

  read(): Promise<ReadResult> | undefined {
    const batch = this.#isClosed ? undefined : this.#queue.add(this.#calls.nextId);
    // At the end of this turn of the event loop, so that requests read together share a call.
    if (batch?.size === 1) setImmediate(() => this.#advance());
    return batch?.answer;
  }

  close(): void {
    this.#isClosed = true;
    this.#queue.answerAll(undefined);
    this.#calls.cancelAll();
    this.#ticker.stop();
    this.client.close();
  }

  /** Does whatever is due now, and sets the ticker for the next deadline or call. */
  #advance(): void {
    const now = this.#ticker.now();
    for (const call of this.#calls.cancelOverdue(now)) {
      this.#onOutage(call, timedOut(this.settings.timeoutMs), now);
    }
    // `giveUp` cancels no call. A call that began late keeps running, because only a call that
    // reaches its own timeout proves an outage.
    this.#queue.giveUp(now);

    const newest = this.#queue.batches.findLast((batch) => !batch.hasRetryFailed);
    const callInMs = newest && this.#calls.startIfDue(now, newest.firstCallId);
    const deadlineInMs = this.#queue.deadline - now;
    if (deadlineInMs === Number.POSITIVE_INFINITY) this.#ticker.stop();
    else this.#ticker.tickWithin(Math.min(deadlineInMs, callInMs ?? deadlineInMs));
  }

  readonly #onEvent = (call: Call, event: Bundles | Failure): void => {
    call.cancel('cancelled');
    if (event instanceof Failure && event.isOutage) {
      this.#onOutage(call, event, this.#ticker.now());
      this.#advance();
    } else {
      this.#onDefiniteAnswer(
        call,
        event instanceof Failure ? event : this.state.publisher.publish(event),
      );
    }
  };

  #onDefiniteAnswer(call: Call, event: Publication | Failure): void {
    this.#calls.cancelBefore(call.id);
    this.#queue.noteDefiniteAnswer();
    const isChange = this.state.differsFrom(event);
    if (isChange && call.id < this.#firstCallAfterChange) {
      // This call overlapped the one that last changed the keys, so either answer may be the older.
      // A new call must decide.
      this.#calls.cancelAll();
      this.state.forbidStale();
      this.#advance();
      return;
    }
    if (isChange || event instanceof Failure) this.#firstCallAfterChange = this.#calls.nextId;

    const answered = this.#queue.remove((batch) => batch.firstCallId <= call.id);
    this.#cancelUnneeded();
    this.state.record(event, call.currentAt);
    // The rest of this turn's requests join the next call, and that call is sent before these
    // responses are. Basil then works while we write.
    setImmediate(() => {
      this.#advance();
      for (const batch of answered) setImmediate(() => batch.resolve(this.state.lastKeys()));
    });
  }

  #onOutage(call: Call, failure: Failure, now: number): void {
    if (this.#queue.batches.length === 0) this.state.record(failure);
    this.#queue.noteOutage(call, failure);
    this.#queue.giveUp(now);
    this.#cancelUnneeded();
  }

  #cancelUnneeded(): void {
    this.#calls.cancelBefore(this.#queue.batches[0]?.firstCallId ?? this.#calls.nextId);
  }
}
