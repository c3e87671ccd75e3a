import type { Failure, FailureCode } from '../keys/failure.js';
import { connectionLost, statusFailure } from './causes.js';
import type { Connection } from './connection.js';
import { socketIdentity } from './socket-check.js';

/** One message of `FetchJWTBundles`: each domain's JWK Set, by SPIFFE ID. */
export type Bundles = Readonly<Record<string, Buffer>>;

/** Gets each message, then at most one failure. */
export type BundleListener = (event: Bundles | Failure) => void;

export type Outcome = 'ok' | FailureCode;
export type CallObserver = (outcome: Outcome, seconds: number) => void;

interface Call {
  readonly startedAt: number;
  readonly cancel: () => void;
}

const POLL_MS = 50;
const PROBE_MS = 150;

/** A `FetchJWTBundles` stream, from its start until it fails or is cancelled. */
export class Subscription {
  isAnswered = false;
  #call: Call | undefined;
  #probe: Call | undefined;
  readonly #poll = setInterval(() => this.#look(), POLL_MS);

  constructor(
    private readonly connection: Connection,
    private readonly listener: BundleListener,
    private readonly observeCall: CallObserver,
    /** Given only after a timeout. Says whether the ceiling allows one more call. */
    private readonly mayProbe?: () => boolean,
  ) {
    this.#call = this.#open();
  }

  /** Before any message, this counts as a timeout. */
  cancel(): void {
    this.#end('timeout');
  }

  #open(): Call {
    const isLive = (): boolean => call === this.#call || call === this.#probe;
    const call: Call = {
      startedAt: performance.now(),
      cancel: this.connection.openStream(
        ({ bundles }) => isLive() && this.#receive(call, bundles),
        (status) => isLive() && this.#fail(statusFailure(status, this.connection.path)),
      ),
    };
    return call;
  }

  #receive(call: Call, bundles: Bundles): void {
    if (!this.isAnswered) {
      this.#drop(call === this.#call ? this.#probe : this.#call, 'timeout');
      this.#call = call;
      this.#probe = undefined;
      this.#observe(call, 'ok');
      this.isAnswered = true;
    }
    this.listener(bundles);
  }

  #look(): void {
    const { path, identity, isOpen } = this.connection;
    if ((socketIdentity(path) ?? identity) !== identity) {
      // A hung Basil must not keep us from the one that has taken its place.
      this.#fail(connectionLost('the socket was replaced'));
    } else if (this.isAnswered) {
      // A Basil that is stopping says GOAWAY, then waits for as long as we hold the stream.
      if (!isOpen) this.#fail(connectionLost('Basil is closing it'));
    } else if (isOpen && this.#isProbeDue() && this.mayProbe?.()) {
      // A call stuck in the key store may stay stuck after the store is back, and only a new one
      // can tell. The first stays open too, in case Basil is merely slow.
      this.#drop(this.#probe, 'timeout');
      this.#probe = this.#open();
    }
  }

  #isProbeDue(): boolean {
    const newest = this.#probe ?? this.#call;
    return newest !== undefined && performance.now() - newest.startedAt > PROBE_MS - POLL_MS / 2;
  }

  #fail(failure: Failure): void {
    this.#end(failure.code);
    this.listener(failure);
  }

  #end(outcome: Outcome): void {
    clearInterval(this.#poll);
    this.#drop(this.#probe, outcome);
    this.#drop(this.#call, outcome);
    this.#call = undefined;
    this.#probe = undefined;
  }

  #drop(call: Call | undefined, outcome: Outcome): void {
    call?.cancel();
    if (call && !this.isAnswered) this.#observe(call, outcome);
  }

  #observe({ startedAt }: Call, outcome: Outcome): void {
    this.observeCall(outcome, (performance.now() - startedAt) / 1000);
  }
}
