import type { Config } from '../config/config.js';
import { Failure } from '../keys/failure.js';
import type { Log } from '../telemetry/logger.js';
import { timedOut } from '../workload/causes.js';
import type { WorkloadClient } from '../workload/client.js';
import type { Bundles } from '../workload/subscription.js';
import type { KeyState } from './key-state.js';
import { WaitingRoom } from './request-queue.js';
import type { Answer, KeySource } from './source.js';
import { TokenBucket } from './token-bucket.js';

const FIRST_BACKOFF_MS = 20;
// Short enough to be serving again within 250 ms of Basil's return.
const MAX_BACKOFF_MS = 160;

/**
 * Holds one stream and answers from memory. Basil does not push every change, so the stream is
 * replaced every `resync-secs`. The old one is cancelled first: it can then neither overwrite a
 * newer message nor delay Basil's shutdown, and the new one's first message makes up for the gap.
 */
export class WatchSource implements KeySource {
  readonly #room: WaitingRoom;
  readonly #ceiling: TokenBucket;
  /** At the start, and while a lost connection is retried, requests wait for the verdict. */
  #isUndecided = true;
  #backoffMs = FIRST_BACKOFF_MS;
  #cancelStream: (() => void) | undefined;
  /** The one next step: the deadline, the resync or the reconnect. */
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: WorkloadClient,
    private readonly state: KeyState,
    private readonly config: Pick<Config, 'timeoutMs' | 'maxFetchesPerSec' | 'resyncSecs'>,
    log: Log,
  ) {
    this.#room = new WaitingRoom(config.timeoutMs, () => state.staleAnswer(), log);
    this.#ceiling = new TokenBucket(config.maxFetchesPerSec);
    this.#subscribe();
  }

  read(): Answer | Promise<Answer> {
    return this.#isUndecided ? this.#room.join() : this.state.answer();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#cancelStream?.();
    this.#room.release(this.#room.cut(), undefined);
    this.client.close();
  }

  #subscribe(isRetry = false): void {
    this.#cancelStream?.();
    const waitMs = this.#ceiling.take();
    if (waitMs > 0) {
      this.#schedule(waitMs, () => this.#subscribe(isRetry));
      return;
    }

    const { timeoutMs, resyncSecs } = this.config;
    const resyncAt = performance.now() + resyncSecs * 1000;
    this.#schedule(timeoutMs, () => this.#fail(timedOut(timeoutMs)));
    let mayRetry = !isRetry;
    const onEvent = (event: Bundles | Failure): void => {
      if (!(event instanceof Failure)) {
        mayRetry = true;
        this.#backoffMs = FIRST_BACKOFF_MS;
        this.#schedule(resyncAt - performance.now(), () => this.#subscribe());
        this.#decide(event);
      } else if (event.code === 'connection_lost' && mayRetry) {
        this.#isUndecided = true;
        this.#subscribe(true);
      } else {
        this.#fail(event);
      }
    };
    this.#cancelStream = this.client.subscribe(onEvent, () => this.#ceiling.take() === 0);
  }

  #fail(failure: Failure): void {
    this.#cancelStream?.();
    this.state.markCurrent();
    this.#decide(failure);
    this.#schedule(this.#backoffMs * (0.5 + Math.random() / 2), () => this.#subscribe());
    this.#backoffMs = Math.min(this.#backoffMs * 2, MAX_BACKOFF_MS);
  }

  #decide(event: Bundles | Failure): void {
    this.state.record(event);
    this.#isUndecided = false;
    this.#room.release(this.#room.cut(), this.state.answer());
  }

  #schedule(delayMs: number, step: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(step, Math.max(0, delayMs));
  }
}
