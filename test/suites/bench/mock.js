// The benchmark's Basil: node mock.js SOCKET KEYS. A line on standard input prints its call count.
import { createHash } from 'node:crypto';
import { startMockBasil } from '../../../dist/mock/index.js';

const [socket, count] = process.argv.slice(2);
const mock = await startMockBasil({ socket });
mock.rotate();
mock.setDelay(2);

// Larger sets repeat the two keys under other kids; nobody verifies with them.
const { keys } = JSON.parse(mock.bundle());
while (keys.length < Number(count)) {
  const kid = createHash('sha256').update(String(keys.length)).digest('base64url');
  keys.push({ ...keys[keys.length % 2], kid });
}
mock.setBundles({ 'spiffe://example.org': JSON.stringify({ keys }) });

process.stdin.on('data', () => console.log(`calls ${mock.calls}`)).on('end', () => mock.close());
console.log('listening');
