import type { Config } from '../config/config.js';
import { Failure, timedOut } from '../failure.js';
import type { Log } from '../log/logger.js';
import type { Bundles } from '../spiffe.js';
import type { BundleClient } from '../workload/client.js';
import type { KeyState } from './key-state.js';
import { type Call, type CallObserver, type CallSettings, OpenCalls } from './open-calls.js';
import { type Batch, RequestQueue } from './request-queue.js';
import type { Answer, KeySource } from './source.js';
import { Ticker } from './ticker.js';

/**
 * Answers each request from a call that began after it arrived: an earlier call could have missed
 * a rotation. Any such call will do, so calls overlap. docs/architecture.md has the rules.
 */
export class RequestSource implements KeySource {
  readonly #ticker = new Ticker(() => this.#advance());
  readonly #queue: RequestQueue;
  readonly #calls: OpenCalls;
  /** Earlier calls were open when the keys last changed, so they may have read the old ones. */
  #firstCallAfterChange = 0;
  /** How the last call ended, if that was an outage. It is recorded once it costs a request. */
  #outage: Failure | undefined;
  #isClosed = false;

  constructor(
    private readonly client: BundleClient,
    private readonly state: KeyState,
    private readonly settings: CallSettings & Pick<Config, 'staleIfErrorSecs'>,
    log: Log,
    observe?: CallObserver,
  ) {
    this.#queue = new RequestQueue(settings.timeoutMs, log);
    this.#calls = new OpenCalls(client, settings, this.#ticker, this.#onEvent, observe);
  }

  read(): Promise<Answer> | undefined {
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
    const hasTimedOut = this.#calls.cancelOverdue(now);
    if (hasTimedOut) this.#noteOutage(timedOut(this.settings.timeoutMs));
    for (const batch of this.#queue.removeOverdue(now)) this.#giveUp(batch);
    // Otherwise a call that began late runs on, since only its full time can show an outage.
    if (hasTimedOut) this.#cancelUnneeded();

    const newest = this.#queue.batches.at(-1);
    const { nextId } = this.#calls;
    const callInMs = newest && this.#calls.startIfDue(now, newest.firstCallId);
    // Otherwise the first requests of a hang would run out just before stale keys may be served.
    if (this.#calls.nextId > nextId && this.settings.staleIfErrorSecs > 0) {
      this.#queue.extendFor(nextId, now);
    }
    const deadlineInMs = Math.min(this.#queue.deadline, this.#calls.deadline) - now;
    if (deadlineInMs === Number.POSITIVE_INFINITY) this.#ticker.stop();
    else this.#ticker.tickWithin(Math.min(deadlineInMs, callInMs ?? deadlineInMs));
  }

  readonly #onEvent = (call: Call, event: Bundles | Failure): void => {
    call.cancel('cancelled');
    if (event instanceof Failure && event.isOutage) this.#onOutage(call, event);
    else this.#onVerdict(call, event);
  };

  #onVerdict(call: Call, verdict: Bundles | Failure): void {
    this.#calls.cancelBefore(call.id);
    this.#outage = undefined;
    const isChange = this.state.differsFrom(verdict);
    if (isChange && call.id < this.#firstCallAfterChange) {
      // Either of the two may be the older, so a new call must decide.
      this.#calls.cancelAll();
      this.state.forbidStale();
      this.#advance();
      return;
    }
    if (isChange || verdict instanceof Failure) this.#firstCallAfterChange = this.#calls.nextId;

    const answered = this.#queue.remove((batch) => batch.firstCallId <= call.id);
    this.#cancelUnneeded();
    this.state.record(verdict, call.currentAt);
    // The rest of this turn's requests join the next call, and that call is sent before these
    // responses are. Basil then works while we write.
    setImmediate(() => {
      this.#advance();
      for (const batch of answered) setImmediate(() => batch.resolve(this.state.lastVerdict()));
    });
  }

  /** One failed call is retried. A request is given up when the retry fails too. */
  #onOutage(call: Call, failure: Failure): void {
    this.#noteOutage(failure);
    const reliesOnCall = ({ firstCallId }: Batch): boolean =>
      firstCallId <= call.id && !this.#calls.hasAny(firstCallId, call.id);
    for (const batch of this.#queue.batches.filter(reliesOnCall)) {
      batch.retryId ??= this.#calls.nextId;
    }
    const failedTwice = this.#queue.remove(
      (batch) => reliesOnCall(batch) && call.id >= (batch.retryId ?? this.#calls.nextId),
    );
    for (const batch of failedTwice) this.#giveUp(batch);
    this.#cancelUnneeded();
    this.#advance();
  }

  #noteOutage(failure: Failure): void {
    this.#outage = failure;
    if (this.#queue.batches.length === 0) this.state.record(failure);
  }

  #giveUp(batch: Batch): void {
    if (this.#outage) {
      this.state.record(this.#outage);
      batch.resolve(this.state.answer());
    } else {
      this.#queue.turnAway(batch);
    }
  }

  #cancelUnneeded(): void {
    this.#calls.cancelBefore(this.#queue.batches[0]?.firstCallId ?? this.#calls.nextId);
  }
}
