import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { listenUrl } from '../../common/parse/addresses.js';

export interface ForgerServer {
  url: string;
  wasContacted(): boolean;
  close(): void;
}

/** Serves the forger's keys on a free port. No URL in a test token names any other server. */
export async function startForgerServer(host: string, jwks: Buffer): Promise<ForgerServer> {
  let wasContacted = false;
  const server = createServer((_request, response) => {
    response.setHeader('content-type', 'application/json').end(jwks);
  }).on('connection', () => {
    wasContacted = true;
  });
  await once(server.listen(0, host), 'listening');
  const { port } = server.address() as AddressInfo;
  return {
    url: listenUrl({ host, port }, false),
    wasContacted: () => wasContacted,
    close: () => server.close().closeAllConnections(),
  };
}
