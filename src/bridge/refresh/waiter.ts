import type { Call, OpenCalls } from './open-calls.js';

/**
 * A batch of requests, or the watch source, waiting for Basil. It gets one retry if a call fails.
 */
export class Waiter {
  hasRetryFailed = false;
  /** The id of the first call that began after the waiter's first failure. */
  #retryId: number | undefined;

  /** The waiter may use the answer of any call whose id is `firstCallId` or higher. */
  constructor(readonly firstCallId: number) {}

  noteFailure({ id }: Call, calls: OpenCalls): void {
    // While an older call is open, the key store may be merely slow.
    if (id < this.firstCallId || calls.hasAny(this.firstCallId, id)) return;
    this.#retryId ??= calls.nextId;
    if (id >= this.#retryId) this.hasRetryFailed = true;
  }
}
