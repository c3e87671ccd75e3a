import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import { Failure } from '../keys/failure.js';
import { type Log, rareWarning } from '../telemetry/logger.js';
import { timedOut } from '../workload/causes.js';
import type { WorkloadClient } from '../workload/client.js';
import type { KeyState } from './key-state.js';
import { type Group, WaitingRoom } from './request-queue.js';
import type { Answer, KeySource } from './source.js';
import { TokenBucket } from './token-bucket.js';

/**
 * Answers each request from a call that began after it arrived. One call is in flight at a time,
 * and all who arrive meanwhile share the next: joining the one in flight could miss a rotation.
 */
export class RequestSource implements KeySource {
  readonly #room: WaitingRoom;
  readonly #ceiling: TokenBucket;
  #phase: 'idle' | 'throttled' | 'calling' = 'idle';

  constructor(
    private readonly client: WorkloadClient,
    private readonly state: KeyState,
    config: Pick<Config, 'timeoutMs' | 'maxFetchesPerSec'>,
    log: Log,
  ) {
    const warnThrottled = rareWarning(log, 'a request timed out waiting for its turn to call', {
      fix: 'raise bridge.max-fetches-per-sec or bridge.timeout-ms',
    });
    const answerOnTimeout = (): Answer => {
      if (this.#phase === 'throttled') warnThrottled();
      else state.record(timedOut(config.timeoutMs));
      return state.staleAnswer();
    };
    this.#room = new WaitingRoom(config.timeoutMs, answerOnTimeout, log);
    this.#ceiling = new TokenBucket(config.maxFetchesPerSec);
  }

  read(): Promise<Answer> | undefined {
    const answer = this.#room.join();
    if (this.#phase === 'idle') void this.#callWhileAnyoneWaits();
    return answer;
  }

  close(): void {
    this.#room.release(this.#room.cut(), undefined);
    this.client.close();
  }

  async #callWhileAnyoneWaits(): Promise<void> {
    let isRetry = false;
    while (!this.#room.isEmpty) {
      const waitMs = this.#ceiling.take();
      if (waitMs > 0) {
        this.#phase = 'throttled';
        await sleep(waitMs, undefined, { ref: false });
        continue;
      }

      this.#phase = 'calling';
      const groups = this.#room.cut();
      const allGone = Promise.all(groups.map((group) => group.answer));
      const event = await this.client.fetch(allGone, () => this.#ceiling.take() === 0);
      // A connection can close under a call with Basil well; they stay in the room for one more.
      isRetry = !isRetry && event instanceof Failure && event.code === 'connection_lost';
      if (isRetry || event === undefined) continue;
      this.state.record(event);
      await this.#answer(groups);
    }
    this.#phase = 'idle';
  }

  async #answer(groups: readonly Group[]): Promise<void> {
    const answer = this.state.answer();
    const leaving = this.#room.leadOut(groups);
    const resolve = (): void => {
      for (const group of leaving) group.resolve(answer);
    };
    if (this.#room.isEmpty) return resolve();
    // Under load, the rest of this turn's requests join the next call, and that call goes on the
    // wire before these responses do, so that Basil works while we write.
    await nextTurn();
    setImmediate(resolve);
  }
}
