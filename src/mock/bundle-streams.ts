import { type ServerWritableStream, status } from '@grpc/grpc-js';
import type { JwtBundlesResponse } from '../common/workload/proto.js';

export type BundleStream = ServerWritableStream<object, JwtBundlesResponse>;

/**
 * What `FetchJWTBundles` does in place of sending keys: never answer, end the stream with no
 * message, or fail with a gRPC status such as `'UNAVAILABLE'`.
 */
export type MockFault = 'hang' | 'end' | Exclude<keyof typeof status, 'OK'>;

const BASIL_ERROR_DETAILS: Partial<Record<MockFault, string>> = {
  UNAVAILABLE: 'backend unavailable',
  FAILED_PRECONDITION: 'no JWT bundle publisher is configured',
};

/** The open `FetchJWTBundles` streams, each of which stays open until its client cancels. */
export class BundleStreams {
  readonly open = new Set<BundleStream>();
  calls = 0;
  delayMs = 0;
  fault: MockFault | undefined;

  constructor(private readonly readBundles: () => JwtBundlesResponse) {}

  accept(stream: BundleStream): void {
    this.calls++;
    this.open.add(stream);
    stream.once('close', () => this.open.delete(stream));
    this.#send(stream);
  }

  pushToAll(): void {
    for (const stream of this.open) this.#send(stream);
  }

  #send(stream: BundleStream): void {
    const { fault } = this;
    if (fault === 'hang') return;
    // Read before the delay, so that a slow answer is an old one, as it can be with Basil.
    const message = this.readBundles();
    const deliver = (): void => {
      if (!stream.writable) return;
      if (fault === undefined) stream.write(message);
      else if (fault === 'end') stream.end();
      else
        stream.emit('error', { code: status[fault], details: BASIL_ERROR_DETAILS[fault] ?? fault });
    };
    if (this.delayMs > 0) setTimeout(deliver, this.delayMs).unref();
    else deliver();
  }
}
