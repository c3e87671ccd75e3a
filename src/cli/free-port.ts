import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';

/** A loopback port, for when it must be known before its server starts, as in an issuer URL. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
