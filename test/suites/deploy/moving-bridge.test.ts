import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { argumentsOf, FORWARD_AUTH_FLAGS } from '../../support/forward-auth.js';
import { statusOf } from '../../support/http.js';
import { privateHost } from '../../support/pages.js';
import { COMMAND, HIDDEN_VARIABLES } from '../../support/processes.js';
import { mockBasil, needsRoot, stopLater, tempFile } from '../../support/setup.js';

test('the gate follows a name to another address, while the old bridge stays up', async (context) => {
  needsRoot(context);
  const [host, hosts] = [await privateHost(), tempFile('127.0.0.2 keys.test\n', 'hosts')];
  await host.mustRun('mount', ['--bind', hosts, '/etc/hosts']);
  const env = Object.fromEntries(HIDDEN_VARIABLES.map((name) => [name, undefined]));
  const start = (...args) =>
    stopLater(host.launch(COMMAND[0], [...COMMAND.slice(1), ...args], { env })).printed(
      /listening/,
    );
  const tokens = [];
  for (const listen of ['127.0.0.2:8220', '127.0.0.3:8220']) {
    const mock = await mockBasil();
    await start('serve', '--enable', ...argumentsOf({ socket: mock.socket, listen }));
    tokens.push(await mock.mint({ audience: 'api' }));
  }
  const flags = { ...FORWARD_AUTH_FLAGS, url: 'http://keys.test:8220', listen: '127.0.0.1:8222' };
  await start('forward-auth', ...argumentsOf(flags));
  const url = `http://127.0.0.1:${await host.reach(8222)}`;
  const ask = (token) => statusOf(url, { headers: { authorization: `Bearer ${token}` } });
  const statuses = () => Promise.all(tokens.map(ask));

  expect(await statuses()).toEqual([200, 401]);
  writeFileSync(hosts, '127.0.0.3 keys.test\n');
  await expect.poll(statuses, { timeout: 60_000, interval: 500 }).toEqual([401, 200]);
});
