import type { Socket } from 'node:net';
import {
  CallCredentials,
  Channel,
  ChannelCredentials,
  connectivityState,
  type experimental,
  type StatusObject,
  status,
} from '@grpc/grpc-js';
import type { Bundles } from '../spiffe/issuer.js';
import { type JwtBundlesResponse, WORKLOAD_API, workloadMetadata } from './proto.js';
import { socketIdentity } from './socket-check.js';

// Room for a bundle over the 1 MiB limit in a domain that we do not publish.
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;

/** A gRPC channel that connects to one checked socket file, and to no file that replaces it. */
export class SocketChannel {
  readonly #channel: Channel;
  readonly #sockets = new Set<Socket>();
  #closed = false;

  constructor(path: string, identity: string) {
    const credentials = new GatedCredentials((socket) => {
      // grpc-js reconnects by itself, and the file may have been swapped since it was checked.
      if (this.#closed || socketIdentity(path) !== identity) return false;
      this.#sockets.add(socket);
      socket.once('close', () => this.#sockets.delete(socket));
      return true;
    });
    this.#channel = new Channel(`unix:${path}`, credentials, {
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_retries': 0,
      'grpc.enable_channelz': 0,
      'grpc.enable_http_proxy': 0,
      'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    });
  }

  get isOpen(): boolean {
    return this.#channel.getConnectivityState(false) === connectivityState.READY;
  }

  /**
   * Opens `FetchJWTBundles` and returns its cancel function. It uses the channel's own call:
   * a client stub would add a Node stream and two stack traces to each.
   */
  openStream(
    onMessage: (bundles: Bundles) => void,
    onStatus: (status: StatusObject) => void,
  ): () => void {
    const { path, requestSerialize, responseDeserialize } = WORKLOAD_API.FetchJWTBundles;
    const call = this.#channel.createCall(path, Number.POSITIVE_INFINITY, null, null, null);
    call.start(workloadMetadata(), {
      onReceiveMetadata: () => {},
      onReceiveMessage: (bytes: Buffer) => {
        let message: JwtBundlesResponse;
        try {
          message = responseDeserialize(bytes);
        } catch {
          return call.cancelWithStatus(status.INTERNAL, 'the answer is not a JWTBundlesResponse');
        }
        call.startRead();
        onMessage(bundlesOf(message));
      },
      onReceiveStatus: onStatus,
    });
    call.sendMessageWithContext({}, requestSerialize({}));
    call.halfClose();
    call.startRead();
    return () => call.cancelWithStatus(status.CANCELLED, 'Cancelled on client');
  }

  close(): void {
    this.#closed = true;
    this.#channel.close();
    // grpc-js would wait for the peer to close, and a hung one never does.
    for (const socket of this.#sockets) socket.destroy();
  }
}

// The wire omits an empty value, and protobufjs then gives an array where the type says Buffer.
function bundlesOf({ bundles }: JwtBundlesResponse): Bundles {
  return Object.fromEntries(
    Object.entries(bundles).map(([id, value]) => [
      id,
      Buffer.isBuffer(value) ? value : Buffer.alloc(0),
    ]),
  );
}

/** No encryption. Credentials are the one place where grpc-js shows us each socket it opens. */
class GatedCredentials extends ChannelCredentials {
  constructor(private readonly admit: (socket: Socket) => boolean) {
    super();
  }

  _isSecure(): boolean {
    return false;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: async (socket) => {
        if (!this.admit(socket)) throw new Error('the socket was replaced');
        return { socket, secure: false };
      },
      waitForReady: async () => {},
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => {},
    };
  }
}
