import { Failure, type FailureCode } from '../failure.js';
import { connectionLost, statusFailure } from './causes.js';
import { Connection } from './connection.js';
import { checkSocket, socketIdentity } from './socket-check.js';

/** One message of `FetchJWTBundles`: each domain's JWK Set, by SPIFFE ID. */
export type Bundles = Readonly<Record<string, Buffer>>;

/** Gets each message, then at most one failure. Never called before `subscribe` returns. */
export type BundleListener = (event: Bundles | Failure) => void;

export type CallObserver = (outcome: 'ok' | FailureCode, seconds: number) => void;

const POLL_MS = 50;

/** Calls `FetchJWTBundles`, one stream at a time, on a socket that has passed its checks. */
export class WorkloadClient {
  #connection: Connection | undefined;

  constructor(
    private readonly path: string,
    private readonly owner: number | undefined,
    private readonly observeCall?: CallObserver,
  ) {}

  /** Opens a stream and returns its cancel function. Cancelling before any message is a timeout. */
  subscribe(listener: BundleListener): () => void {
    const startedAt = performance.now();
    let isAnswered = false;
    let isOver = false;
    let stop: (() => void) | undefined;
    let poll: NodeJS.Timeout | undefined;

    const answered = (outcome: 'ok' | FailureCode): void => {
      if (isAnswered) return;
      isAnswered = true;
      this.observeCall?.(outcome, (performance.now() - startedAt) / 1000);
    };
    const end = (failure?: Failure): void => {
      if (isOver) return;
      isOver = true;
      clearInterval(poll);
      stop?.();
      // Only a connection that has just proved itself is used again.
      if (failure || !isAnswered) this.close();
      answered(failure?.code ?? 'timeout');
      if (failure) listener(failure);
    };

    const connection = this.#connect();
    if (connection instanceof Failure) {
      queueMicrotask(() => end(connection));
      return () => end();
    }

    stop = connection.openStream(
      ({ bundles }) => {
        if (isOver) return;
        answered('ok');
        listener(bundles);
      },
      (status) => isOver || end(statusFailure(status, this.path)),
    );
    poll = setInterval(() => {
      // A hung Basil must not keep us from the one that has taken its place.
      const identity = socketIdentity(this.path) ?? connection.identity;
      if (identity !== connection.identity) end(connectionLost('the socket was replaced'));
      // A Basil that is stopping says GOAWAY, then waits for as long as we hold the stream.
      else if (isAnswered && !connection.isOpen) end(connectionLost('Basil is closing it'));
    }, POLL_MS);

    return () => end();
  }

  /** The first message of a new stream; undefined if `giveUp` settles before it. */
  fetch(giveUp: Promise<unknown>): Promise<Bundles | Failure | undefined> {
    return new Promise((resolve) => {
      const finish = (event?: Bundles | Failure): void => {
        cancel();
        resolve(event);
      };
      const cancel = this.subscribe(finish);
      void giveUp.then(() => finish());
    });
  }

  /** Drops the connection. The next call makes a new one. */
  close(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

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
