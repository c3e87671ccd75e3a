import { Failure } from '../keys/failure.js';
import { Connection } from './connection.js';
import { checkSocket, socketIdentity } from './socket-check.js';
import {
  type BundleListener,
  type Bundles,
  type CallObserver,
  type Outcome,
  Subscription,
} from './subscription.js';

/** Calls `FetchJWTBundles`, one subscription at a time, on a socket that has passed its checks. */
export class WorkloadClient {
  #connection: Connection | undefined;
  #lastOutcome: Outcome = 'ok';

  constructor(
    private readonly path: string,
    private readonly owner: number | undefined,
    private readonly observeCall?: CallObserver,
  ) {}

  /**
   * Opens a stream and returns its cancel function; `listener` is not called before that.
   * After a timeout, `mayCall` is asked before each extra call that probes for Basil's return.
   */
  subscribe(listener: BundleListener, mayCall?: () => boolean): () => void {
    const connection = this.#connect();
    if (connection instanceof Failure) {
      this.#observe(connection.code, 0);
      const report = setImmediate(listener, connection);
      return () => clearImmediate(report);
    }

    // A connection that has failed or hung is not used again.
    const discard = (): void => {
      if (this.#connection === connection) this.close();
    };
    const subscription = new Subscription(
      connection,
      (event) => {
        if (event instanceof Failure) discard();
        listener(event);
      },
      this.#observe,
      this.#lastOutcome === 'timeout' ? mayCall : undefined,
    );
    return () => {
      subscription.cancel();
      if (!subscription.isAnswered) discard();
    };
  }

  /** The first message of a new stream; undefined if `giveUp` settles before it. */
  fetch(giveUp: Promise<unknown>, mayCall?: () => boolean): Promise<Bundles | Failure | undefined> {
    return new Promise((resolve) => {
      const finish = (event?: Bundles | Failure): void => {
        cancel();
        resolve(event);
      };
      const cancel = this.subscribe(finish, mayCall);
      void giveUp.then(() => finish());
    });
  }

  /** Drops the connection. The next call makes a new one. */
  close(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  readonly #observe: CallObserver = (outcome, seconds) => {
    this.#lastOutcome = outcome;
    this.observeCall?.(outcome, seconds);
  };

  #connect(): Connection | Failure {
    if (this.#connection && this.#connection.identity === socketIdentity(this.path)) {
      return this.#connection;
    }
    this.close();
    const file = checkSocket(this.path, this.owner);
    if (file instanceof Failure) return file;
    this.#connection = new Connection(this.path, file.identity);
    return this.#connection;
  }
}
