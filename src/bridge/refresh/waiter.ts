import type { Call, OpenCalls } from './open-calls.js';

/** Whoever waits for an answer from Basil. If a call fails, a waiter is owed one retry. */
export class Waiter {
  hasRetryFailed = false;
  /** The id of the first call that began after the waiter's first failure. */
  #retryId: number | undefined;

  /** It may use the calls from `firstCallId` on. */
  constructor(readonly firstCallId: number) {}

  noteFailure({ id }: Call, calls: OpenCalls): void {
    // While an older call is open, the key store may be merely slow.
    if (id < this.firstCallId || calls.hasAny(this.firstCallId, id)) return;
    this.#retryId ??= calls.nextId;
    if (id >= this.#retryId) this.hasRetryFailed = true;
  }
}
