import { expect, test } from 'vitest';
import { argumentsOf, FORWARD_AUTH_FLAGS } from '../support/forward-auth.js';
import { COMMAND, launch } from '../support/processes.js';
import { configFile, httpServer, skipAloud, stopLater, tempSocket } from '../support/setup.js';

const ARGUMENTS = {
  serve: () => ['--config', configFile(tempSocket())],
  'forward-auth': async () => {
    const url = await httpServer((_, response) => response.end());
    return argumentsOf({ ...FORWARD_AUTH_FLAGS, url, allow: 'spiffe://example.org/*' });
  },
};

test.for([
  ['serve', 80, 80, 1],
  ['forward-auth', 4095, 4095, 1],
  // What Linux gives a process by default.
  ['serve', 1024, 4096, 0],
])('%s with %i open files, and at most %i, gives %i warnings', async (row, context) => {
  if (process.platform !== 'linux') skipAloud(context, 'a test that needs /proc');
  const [name, soft, hard, count] = row;
  const script = `ulimit -Sn ${soft} && ulimit -Hn ${hard} && exec "$@"`;
  const args = ['-c', script, 'sh', ...COMMAND, name, ...(await ARGUMENTS[name]())];
  const daemon = stopLater(launch('sh', args));
  await daemon.printed(/"listening"/);
  const { stdout } = await daemon.stop();
  expect(stdout.match(/"warn".*limit on open files is \d+/g) ?? []).toEqual(
    Array(count).fill(expect.stringContaining(`is ${hard}`)),
  );
});
