// What the package's upgrade asks of the new version.
import { readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { argumentsOf, FORWARD_AUTH_FLAGS } from '../support/forward-auth.js';
import { cli } from '../support/processes.js';
import { httpServer, mockBasil, tempFile, tempSocket } from '../support/setup.js';

const serve = (flags) =>
  cli(['serve', '--dry-run', ...argumentsOf({ socket: tempSocket(), ...flags })]);
const gate = (flags) =>
  cli([
    'forward-auth',
    '--dry-run',
    ...argumentsOf({ url: 'https://a.test', ...FORWARD_AUTH_FLAGS, ...flags }),
  ]);

test.for([serve, gate])(
  'it says which addresses are in use, and leaves nothing behind (%#)',
  async (run) => {
    const [taken, free] = [new URL(await httpServer(() => {})).host, tempSocket()];
    expect(await run({ listen: taken, 'admin-listen': `unix://${free}` })).toEqual({
      code: 0,
      stdout: `in-use ${taken}\nfree unix://${free}\n`,
      stderr: '',
    });
    expect(readdirSync(dirname(free))).toEqual([]);
  },
);

test('whatever would stop the start, or make every answer 503, fails it', async () => {
  const { socket } = await mockBasil();
  const listen = '127.0.0.1:0';
  const cases = [
    [serve({}), /would bind nothing/],
    [serve({ listen: `unix://${tempFile('')}/jwks.sock` }), /choose a directory/],
    [
      serve({ listen, 'tls-cert-file': tempSocket(), 'tls-key-file': tempSocket() }),
      /does not exist/,
    ],
    [serve({ listen, socket, 'socket-owner': '48201' }), /refusing the socket/],
    [gate({ listen: `unix://${tempFile('')}` }), /is not a socket/],
    [gate({ 'admin-listen': '192.0.2.1:8223' }), /no such address/],
  ];
  for (const [result, cause] of cases) {
    const { code, stderr } = await result;
    expect([code > 0, stderr]).toEqual([true, expect.stringMatching(cause)]);
  }
});
