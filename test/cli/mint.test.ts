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
    // What is meant for another command, or is wrong for serve, is none of its business.
    await mint([], {
      BASIL_JWKS_BRIDGE_SOCKET: socket,
      BASIL_JWKS_BRIDGE_URL: 'https://keys.example.org',
      BASIL_JWKS_BRIDGE_TIMEOUT_MS: 'soon',
      BASIL_JWKS_BRIDGE_TLS_CERT_FILE: 'chain.pem',
    }),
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

test('a misspelt variable for the socket is still an error', async () => {
  expect(await mint(['--socket', tempSocket()], { BASIL_JWKS_BRIDGE_SOKET: 'a' })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('did you mean BASIL_JWKS_BRIDGE_SOCKET?'),
  });
});
