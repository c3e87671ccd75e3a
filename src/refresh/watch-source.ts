import type { Config } from '../config/config.js';
import { Failure, timedOut } from '../failure.js';
import type { Log } from '../log/logger.js';
import type { Bundles } from '../spiffe.js';
import type { BundleClient } from '../workload/client.js';
import type { CancelReason } from '../workload/connection.js';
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

const FIRST_BACKOFF_MS = 20;
// Short enough to be serving again within 250 ms of Basil's return.
const MAX_BACKOFF_MS = 160;

/**
 * Holds one stream and answers from memory. Basil does not push every change, so the stream is
 * replaced every `resync-secs`. The old one serves on while that is tried, for up to `timeout-ms`.
 */
export class WatchSource implements KeySource {
  readonly #queue: RequestQueue;
  readonly #calls: OpenCalls;
  #stream: Call | undefined;
  /** At the start, and while a broken stream is retried, requests wait for the outcome. */
  #isUndecided = true;
  /** Of the present attempt to get a new stream. */
  #deadline = 0;
  #lastFailure: Failure | undefined;
  #backoffMs = FIRST_BACKOFF_MS;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    private readonly client: BundleClient,
    private readonly state: KeyState,
    private readonly settings: CallSettings & Pick<Config, 'resyncSecs'>,
    log: Log,
    observe?: CallObserver,
  ) {
    this.#queue = new RequestQueue(settings.timeoutMs, log);
    this.#calls = new OpenCalls(client, settings, this.#onEvent, observe, MAX_OPEN_CALLS - 1);
    this.#resync();
  }

  read(): Answer | Promise<Answer> {
    if (this.#isClosed) return undefined;
    return this.#isUndecided ? this.#queue.add(0)?.answer : this.state.answer();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#calls.cancelAll('cancelled');
    this.#dropStream();
    this.#isClosed = true;
    this.#queue.answerAll(undefined);
    this.client.close();
  }

  #resync(): void {
    this.#beginAttempt('cancelled');
    this.#advance();
  }

  #beginAttempt(reason: CancelReason): void {
    this.#calls.cancelAll(reason);
    this.#deadline = performance.now() + this.settings.timeoutMs;
  }

  #advance(): void {
    if (performance.now() >= this.#deadline) this.#timeOut();
    this.#advanceIn(this.#calls.startIfDue(0));
  }

  #advanceIn(delayMs: number): void {
    this.#schedule(Math.min(delayMs, this.#deadline - performance.now()), () => this.#advance());
  }

  readonly #onEvent = (call: Call, event: Bundles | Failure): void => {
    if (!(event instanceof Failure)) this.#onMessage(call, event);
    else this.#onFailure(call, event);
  };

  #onMessage(call: Call, bundles: Bundles): void {
    // Also after a push on the old stream: an open call may have read the keys before it.
    this.#calls.cancelAll('cancelled');
    if (call !== this.#stream) this.#dropStream();
    this.#stream = call;
    this.#lastFailure = undefined;
    this.#backoffMs = FIRST_BACKOFF_MS;
    this.#decide(bundles);
    const resyncAt = call.startedAt + this.settings.resyncSecs * 1000;
    this.#schedule(resyncAt - performance.now(), () => this.#resync());
  }

  #onFailure(call: Call, failure: Failure): void {
    this.#lastFailure = failure;
    if (failure.isOutage && call === this.#stream) {
      // A change may have been missed, so the keys in memory no longer count as current.
      this.#dropStream();
      this.#isUndecided = true;
      this.#beginAttempt('cancelled');
    } else if (!failure.isOutage || (!this.#stream && call.id > 0)) {
      // Only the very first call, and a resync beside a live stream, may fail unseen.
      this.#fail(failure);
      if (!this.#calls.hasAny(0)) this.#beginAttempt('cancelled');
    }
    this.#advanceIn(this.#backoffMs * (0.5 + Math.random() / 2));
    this.#backoffMs = Math.min(this.#backoffMs * 2, MAX_BACKOFF_MS);
  }

  #timeOut(): void {
    const cause = this.#calls.hasAny(0) ? undefined : this.#lastFailure;
    this.#fail(cause ?? timedOut(this.settings.timeoutMs));
    this.#beginAttempt('timeout');
  }

  #fail(failure: Failure): void {
    this.#dropStream();
    this.#decide(failure);
  }

  #dropStream(): void {
    if (!this.#stream) return;
    this.state.markCurrent();
    this.#stream.cancel('cancelled');
    this.#stream = undefined;
  }

  #decide(event: Bundles | Failure): void {
    this.state.record(event);
    this.#isUndecided = false;
    this.#queue.answerAll(this.state.answer());
  }

  #schedule(delayMs: number, step: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(step, Math.max(0, Math.ceil(delayMs)));
  }
}
