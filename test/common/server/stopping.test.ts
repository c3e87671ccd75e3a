import { expect, test } from 'vitest';
import { writeCertificate } from '../../support/certificates.js';
import { connect } from '../../support/http.js';
import { mockAndBridge, tempDir } from '../../support/setup.js';
import { GET, statusesIn } from './short-limits.js';

test('a stop answers pipelined requests that have arrived but are not yet parsed', async () => {
  const tls = writeCertificate(tempDir());
  const { mock, bridge } = await mockAndBridge({ 'timeout-ms': 10_000 }, { tls });
  mock.setDelay(100);
  const { socket, closed } = await connect(bridge.url);
  // Over TLS the parser gets 4 KiB at a time, so most of these still wait when the stop begins.
  socket.write(GET.replace('Host: a', `Host: ${'a'.repeat(3000)}`).repeat(9));
  await expect.poll(() => mock.calls).toBeGreaterThan(0);
  await bridge.close();
  const received = await closed;
  expect(statusesIn(received)).toEqual(Array(9).fill(200));
  expect(received.split('HTTP/1.1 ').at(-1)).toMatch(/connection: close/i);
});
