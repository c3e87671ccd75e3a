// The soak's Basil: node soak-mock.js SOCKET. It answers "rotate" or "state" with its state.
import { createHash } from 'node:crypto';
import { createInterface } from 'node:readline';
import { scriptedBasil } from './scripted-basil.js';

// One call in 50 sticks. One in 7 is slow enough for its answer to cross that of the next.
function plan(number) {
  if (number % 50 === 0) return { ms: Number.POSITIVE_INFINITY };
  return { ms: number % 7 === 0 ? 20 + (number % 30) : 2 };
}
const basil = await scriptedBasil(process.argv[2], plan);

for await (const command of createInterface({ input: process.stdin })) {
  if (command === 'rotate') basil.rotate();
  const { bundle, openStreams } = basil.state();
  const etag = `"${createHash('sha256').update(bundle).digest('hex')}"`;
  console.log(JSON.stringify({ etag, openStreams }));
}
await basil.close();
