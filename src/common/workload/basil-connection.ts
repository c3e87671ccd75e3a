import type { Failure, FailureCode } from '../errors/failure.js';
import type { CallListener, CancelCall } from './bundle-client.js';
import { connectionLost, statusFailure } from './causes.js';
import { SocketChannel } from './channel.js';
import { socketIdentity } from './socket-check.js';

interface Stream {
  readonly listener: CallListener;
  readonly cancel: () => void;
  hasMessage: boolean;
}

const POLL_MS = 50;
const TRANSPORT_FAILURES: readonly FailureCode[] = [
  'connection_lost',
  'not_listening',
  'socket_denied',
  'socket_error',
  'socket_missing',
];

/**
 * The calls on one checked socket file. After a transport failure the connection is retired: it
 * takes no new call, and closes after its last. So grpc-js's backoff (up to 120 s) never applies.
 */
export class BasilConnection {
  isRetired = false;
  readonly #channel: SocketChannel;
  readonly #streams = new Set<Stream>();
  #answerCount = 0;
  #poll: NodeJS.Timeout | undefined;

  constructor(
    private readonly path: string,
    readonly identity: string,
  ) {
    this.#channel = new SocketChannel(path, identity);
  }

  call(listener: CallListener): CancelCall {
    const answersBefore = this.#answerCount;
    const cancel = this.#channel.openStream(
      (bundles) => {
        if (!this.#streams.has(stream)) return;
        this.#answerCount++;
        stream.hasMessage = true;
        listener(bundles);
      },
      (status) => this.#streams.has(stream) && this.#fail(stream, statusFailure(status, this.path)),
    );
    const stream: Stream = { listener, cancel, hasMessage: false };
    this.#streams.add(stream);
    this.#poll ??= setTimeout(() => this.#checkPeer(), POLL_MS);

    return (reason) => {
      if (reason === 'timeout' && this.#answerCount === answersBefore) this.isRetired = true;
      this.#remove(stream);
    };
  }

  retire(): void {
    this.isRetired = true;
    if (this.#streams.size > 0) return;
    clearTimeout(this.#poll);
    this.#channel.close();
  }

  #checkPeer(): void {
    this.#poll = this.#streams.size > 0 ? this.#poll?.refresh() : undefined;
    const isReplaced = (socketIdentity(this.path) ?? this.identity) !== this.identity;
    for (const stream of this.#streams) {
      // A hung Basil must not keep us from the one that has taken its place.
      if (isReplaced) this.#fail(stream, connectionLost('the socket was replaced'));
      // A Basil that is stopping says GOAWAY, then waits for as long as we hold a stream.
      else if (stream.hasMessage && !this.#channel.isOpen) {
        this.#fail(stream, connectionLost('Basil is closing it'));
      }
    }
  }

  #fail(stream: Stream, failure: Failure): void {
    if (TRANSPORT_FAILURES.includes(failure.code)) this.isRetired = true;
    else this.#answerCount++;
    this.#remove(stream);
    stream.listener(failure);
  }

  #remove(stream: Stream): void {
    if (!this.#streams.delete(stream)) return;
    stream.cancel();
    if (this.isRetired) this.retire();
  }
}
