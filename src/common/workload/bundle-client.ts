// What the refresh modes know of the Workload API. client.ts implements it with gRPC.
import type { Failure } from '../errors/failure.js';
import type { Bundles } from '../spiffe/issuer.js';

/** Gets each message of a call, then at most one failure. It gets nothing after a cancel. */
export type CallListener = (event: Bundles | Failure) => void;

/** `timeout` if the caller ran out of time, `cancelled` if it no longer needs the call. */
export type CancelReason = 'cancelled' | 'timeout';
export type CancelCall = (reason: CancelReason) => void;

export interface BundleClient {
  /** Starts one call. `listener` is not called before this returns. */
  call(listener: CallListener): CancelCall;
  /** Closes the client permanently. The connection closes once its calls have been cancelled. */
  close(): void;
}
