import { Failure, timedOut } from '../failure.js';
import { type Log, rareWarning } from '../log/logger.js';
import type { Bundles } from '../spiffe.js';
import type { BundleClient } from '../workload/client.js';
import type { KeyState } from './key-state.js';
import { type Call, type CallObserver, type CallSettings, OpenCalls } from './open-calls.js';
import { type Batch, RequestQueue } from './request-queue.js';
import type { Answer, KeySource } from './source.js';

/**
 * Answers each request from a call that began after it arrived: an earlier call could have missed
 * a rotation. Any such call will do, so calls overlap. docs/architecture.md has the rules.
 */
export class RequestSource implements KeySource {
  readonly #queue: RequestQueue;
  readonly #calls: OpenCalls;
  readonly #warnRateLimited: () => void;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    private readonly client: BundleClient,
    private readonly state: KeyState,
    private readonly settings: CallSettings,
    log: Log,
    observe?: CallObserver,
  ) {
    this.#queue = new RequestQueue(settings.timeoutMs, log);
    this.#calls = new OpenCalls(client, settings, this.#onEvent, observe);
    this.#warnRateLimited = rareWarning(log, 'a request timed out waiting for its turn to call', {
      fix: 'raise bridge.max-fetches-per-sec or bridge.timeout-ms',
    });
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
    this.#advance();
    this.client.close();
  }

  /** Does whatever is due now, and sets the timer for the next deadline or call. */
  #advance(): void {
    clearTimeout(this.#timer);
    const now = performance.now();
    const timeLeftMs = (batch: Batch): number => batch.arrivedAt + this.settings.timeoutMs - now;
    const expired = this.#queue.remove((batch) => timeLeftMs(batch) <= 0);
    for (const batch of expired) this.#timeOut(batch);

    const [oldest, newest] = [this.#queue.batches[0], this.#queue.batches.at(-1)];
    const reason = expired.length > 0 ? 'timeout' : 'cancelled';
    this.#calls.cancelBefore(oldest?.firstCallId ?? this.#calls.nextId, reason);
    if (!oldest || !newest) return;

    const waitMs = Math.min(this.#calls.startIfDue(newest.firstCallId), timeLeftMs(oldest));
    this.#timer = setTimeout(() => this.#advance(), Math.ceil(waitMs));
  }

  readonly #onEvent = (call: Call, event: Bundles | Failure): void => {
    call.cancel('cancelled');
    if (event instanceof Failure && event.isOutage) this.#onOutage(call, event);
    else this.#onVerdict(call, event);
  };

  #onVerdict(call: Call, verdict: Bundles | Failure): void {
    this.state.record(verdict);
    const answered = this.#queue.remove((batch) => batch.firstCallId <= call.id);
    const answer = this.state.answer();
    // The rest of this turn's requests join the next call, and that call is sent before these
    // responses are. Basil then works while we write.
    setImmediate(() => {
      this.#advance();
      for (const batch of answered) setImmediate(batch.resolve, answer);
    });
  }

  /** One failed call is retried. A request is given up when the retry fails too. */
  #onOutage(call: Call, failure: Failure): void {
    // A request is not harmed while an older call may still answer it.
    const isHit = ({ firstCallId }: Batch): boolean =>
      firstCallId <= call.id && !this.#calls.hasAny(firstCallId, call.id);
    const failedTwice = this.#queue.remove(
      (batch) => isHit(batch) && batch.failed !== undefined && call.id >= batch.failed.retryId,
    );
    for (const batch of this.#queue.batches.filter(isHit)) {
      batch.failed ??= { failure, retryId: this.#calls.nextId };
    }
    if (failedTwice.length > 0) this.state.record(failure);
    for (const batch of failedTwice) batch.resolve(this.state.staleAnswer());
    this.#advance();
  }

  #timeOut(batch: Batch): void {
    const hasCall = this.#calls.hasAny(batch.firstCallId);
    if (!hasCall && batch.failed) this.state.record(batch.failed.failure);
    else if (!hasCall && this.#calls.isRateLimited) this.#warnRateLimited();
    else this.state.record(timedOut(this.settings.timeoutMs));
    batch.resolve(this.state.staleAnswer());
  }
}
