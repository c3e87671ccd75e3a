import { Failure } from '../errors/failure.js';
import { BasilConnection } from './basil-connection.js';
import type { BundleClient, CallListener, CancelCall } from './bundle-client.js';
import { connectionLost } from './causes.js';
import { checkSocket, socketIdentity } from './socket-check.js';

/** Calls `FetchJWTBundles` on a socket that has passed its checks. */
export class WorkloadClient implements BundleClient {
  #connection: BasilConnection | undefined;
  #isClosed = false;

  constructor(
    private readonly path: string,
    private readonly owner: number | undefined,
  ) {}

  call(listener: CallListener): CancelCall {
    const connection = this.#connect();
    if (connection instanceof BasilConnection) return connection.call(listener);
    const report = setImmediate(listener, connection);
    return () => clearImmediate(report);
  }

  close(): void {
    this.#isClosed = true;
    this.#disconnect();
  }

  #disconnect(): void {
    this.#connection?.retire();
    this.#connection = undefined;
  }

  #connect(): BasilConnection | Failure {
    if (this.#isClosed) return connectionLost('the bridge has closed it');
    const current = this.#connection;
    if (current && !current.isRetired && current.identity === socketIdentity(this.path)) {
      return current;
    }
    this.#disconnect();
    const file = checkSocket(this.path, this.owner);
    if (file instanceof Failure) return file;
    this.#connection = new BasilConnection(this.path, file.identity);
    return this.#connection;
  }
}
