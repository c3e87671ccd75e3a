import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { Client, credentials, Metadata, status } from '@grpc/grpc-js';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { startMockBasil } from '../../src/mock/index.js';
import { cli } from '../support/processes.js';
import { bridgeOn, mockBasil, mockProcess, tempFile, tempSocket } from '../support/setup.js';

test.each([[[]], [['false']], [['true', 'true']]])('the header %j is refused', async (values) => {
  const client = new Client(`unix:${(await mockBasil()).socket}`, credentials.createInsecure());
  onTestFinished(() => client.close());
  const metadata = new Metadata();
  for (const value of values) metadata.add('workload.spiffe.io', value);
  const same = (bytes) => bytes;
  const path = '/SpiffeWorkloadAPI/FetchJWTBundles';
  const call = client.makeServerStreamRequest(path, same, same, Buffer.alloc(0), metadata);
  expect((await once(call, 'error'))[0].code).toBe(status.INVALID_ARGUMENT);
});

test("a token has Basil's header and claims", async () => {
  const mock = await mockBasil();
  const { kid } = mock.rotate();
  const token = await mock.mint({ audience: 'api' });
  const claims = decodeJwt(token);
  expect(decodeProtectedHeader(token)).toEqual({ alg: 'ES256', kid, typ: 'JWT' });
  expect(claims).toEqual({
    iss: 'spiffe://example.org',
    sub: 'spiffe://example.org/workload',
    aud: 'api',
    iat: expect.any(Number),
    exp: claims.iat + 300,
    jti: expect.any(String),
  });
});

test('its socket is private, and is removed on close', async () => {
  const mock = await startMockBasil();
  expect(statSync(mock.socket).mode & 0o777).toBe(0o600);
  await mock.close();
  expect(existsSync(mock.socket)).toBe(false);
});

test('it never takes the place of a live socket or a file', async () => {
  await expect(startMockBasil({ socket: (await mockBasil()).socket })).rejects.toThrow(/in use/);
  const file = tempFile('precious');
  await expect(startMockBasil({ socket: file })).rejects.toThrow(/not a socket/);
  expect(readFileSync(file, 'utf8')).toBe('precious');
});

test('the commands drive each trust domain apart', async () => {
  const socket = tempSocket();
  const mock = (...args) => cli(['mock', ...args, '--socket', socket]);
  expect((await mock('rotate')).stderr).toContain('start "mock serve"');

  await mockProcess(socket, '--trust-domain', 'a.org', '--trust-domain', 'b.org');
  const bridge = await bridgeOn(socket, { 'trust-domains': ['*'] });
  const kids = async (name) =>
    JSON.parse(await bridge.text(`/trust-domains/${name}/jwks.json`)).keys.map(({ kid }) => kid);

  expect((await mock('rotate', '--trust-domain', 'b.org')).stdout).toMatch(/^version 2, kid/);
  const minted = await mock('mint', '--audience', 'x', '--spiffe-id', 'spiffe://b.org/web');
  expect(await kids('a.org')).toHaveLength(1);
  expect(await kids('b.org')).toEqual([
    expect.any(String),
    decodeProtectedHeader(minted.stdout).kid,
  ]);
  expect(await mock('rotate', '--trust-domain', 'c.org')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('it has a.org, b.org'),
  });
});

test('--iss sets the iss of every token, and nothing else', async () => {
  const socket = tempSocket();
  await mockProcess(socket, '--iss', 'https://keys.example');
  const { stdout } = await cli(['mock', 'mint', '--socket', socket, '--audience', 'x']);
  expect(decodeJwt(stdout)).toMatchObject({
    iss: 'https://keys.example',
    sub: 'spiffe://example.org/workload',
  });
  await expect(startMockBasil({ iss: '' })).rejects.toThrow(/iss is empty/);
});
