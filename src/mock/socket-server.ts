import { once } from 'node:events';
import { chmod } from 'node:fs/promises';
import { createServer, type Socket } from 'node:net';
import { type Server, ServerCredentials } from '@grpc/grpc-js';
import { quote } from '../common/errors/quote.js';
import { removeDeadSocket } from '../common/system/sockets.js';

export interface SocketServer {
  dropConnections(): void;
  close(): Promise<void>;
}

/** Serves gRPC on a Unix socket whose connections we hold, so that they can be cut. */
export async function serveOnSocket(grpc: Server, path: string): Promise<SocketServer> {
  // Basil replaces whatever is there, but the mock must never take the place of a real one.
  await removeDeadSocket(path);
  const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    injector.injectConnection(socket);
  });
  try {
    await once(server.listen(path), 'listening');
  } catch (error) {
    throw new Error(
      `cannot create the socket ${quote(path)}; ` +
        'choose a directory that exists and that this user can write to',
      { cause: error },
    );
  }
  await chmod(path, 0o600);

  const dropConnections = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    dropConnections,
    close: async () => {
      const closed = new Promise((resolve) => server.close(resolve));
      dropConnections();
      grpc.forceShutdown();
      await closed;
    },
  };
}
