// The live suite has the failures that only a real Basil's policy and catalog can cause.
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { cli } from '../support/processes.js';
import { configFile, mockBasil, tempSocket } from '../support/setup.js';

const mint = (flags, env) => cli(['mint', '--audience', 'api', ...flags], { env });

test('it finds the socket as serve does, and prints the token alone', async () => {
  const { socket } = await mockBasil();
  for (const { stdout } of [
    await mint(['--socket', socket]),
    await mint(['--config', configFile(socket)]),
    await mint([], { BASIL_SOCKET: socket }),
  ]) {
    expect(stdout).toMatch(/^[\w.-]+\n$/);
    expect(decodeJwt(stdout).aud).toBe('api');
  }
});

test('no socket and no audience each name the fix', async () => {
  expect(await mint(['--socket', tempSocket()])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: no such socket: .*; start Basil.*\n$/),
  });
  expect(await mint(['--socket', tempSocket(), '--audience', ' '])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('the audience is empty'),
  });
});
