import { expect, test } from 'vitest';
import { request } from '../support/http.js';
import { cli, launchCli, ROOT, run } from '../support/processes.js';
import { httpServer, mockProcess, serveProcess, stopLater, tempSocket } from '../support/setup.js';

test('demo --once tells the story and exits', async () => {
  const { code, stdout } = await cli(['demo', '--once']);
  expect(code).toBe(0);
  expect(stdout.match(/token \w (verifies|is rejected)|version \d/g)).toEqual([
    'version 1',
    'token A verifies',
    'version 2',
    'token A verifies',
    'token B verifies',
    'version 3',
    'token A is rejected',
    'token B verifies',
  ]);
});

test('the commands that the demo prints work', async () => {
  const demo = stopLater(launchCli(['demo'], { cwd: ROOT }));
  const [, printed] = await demo.printed(/Ctrl-C.*directory:\n\n(.* verify .*\n)/s);
  const lines = printed.split('\n');
  const [curls, others] = [lines.slice(0, 1), lines.slice(1)];
  for (const line of curls) expect((await request(line.split(' ').at(-1))).status).toBe(200);
  const { code, stdout } = await run('sh', ['-ec', others.join('\n')], { cwd: ROOT });
  expect(code).toBe(0);
  expect(stdout).toContain('"aud": "demo"');
  expect((await demo.stop('SIGINT')).code).toBe(0);
});

test('mock check fails on a publisher that misses the rotation', async () => {
  const socket = tempSocket();
  await mockProcess(socket);
  const { body } = await request((await serveProcess(socket)).jwks);
  const url = await httpServer((_request, response) => response.end(body));
  expect(await cli(['mock', 'check', '--socket', socket, '--url', url])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no published RS256 key'),
  });
});
