// The soak's Basil: node soak-mock.js SOCKET. It answers "rotate" or "state" with its state.
import { createHash } from 'node:crypto';
import { createInterface } from 'node:readline';
import { startMockBasil } from '../../dist/mock/index.js';

const mock = await startMockBasil({ socket: process.argv[2], alg: 'ES256' });
mock.setDelay(2);

for await (const command of createInterface({ input: process.stdin })) {
  if (command === 'rotate') mock.rotate();
  const etag = `"${createHash('sha256').update(mock.bundle()).digest('hex')}"`;
  console.log(JSON.stringify({ etag, openStreams: mock.openStreams }));
}
await mock.close();
