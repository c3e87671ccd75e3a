import { expect, test } from 'vitest';
import { freePort, requestsInARow, statusOf } from '../../support/http.js';
import { COMMAND, launch } from '../../support/processes.js';
import { configFile, mockBasil, stopLater } from '../../support/setup.js';

// Presses Ctrl-S on a new terminal, which Node cannot open, and becomes the command on it.
const ON_PAUSED_TERMINAL = `
import os, pty, sys
keyboard, screen = pty.openpty()
os.set_inheritable(keyboard, True)
os.write(keyboard, b'\\x13')
os.dup2(screen, 1)
os.execv(sys.argv[1], sys.argv[1:])`;

test('a terminal paused with Ctrl-S holds up neither requests nor the exit', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const config = configFile((await mockBasil()).socket, { 'log-level': 'debug' }, { listen });
  const args = ['-c', ON_PAUSED_TERMINAL, ...COMMAND, 'serve', '--config', config];
  const bridge = stopLater(launch('python3', args));
  await bridge.until(() => statusOf(`http://${listen}`, { signal: AbortSignal.timeout(1000) }));
  expect(await requestsInARow(`http://${listen}/jwks.json`, 100)).toEqual({ 200: 100 });
  expect((await bridge.stop()).code).toBe(0);
});
