import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ca, writeCertificate } from '../../support/certificates.js';
import { request } from '../../support/http.js';
import { launchCli } from '../../support/processes.js';
import { bridgeOn, mockBasil, stopLater, tempDir, tempSocket } from '../../support/setup.js';

const get = (socketPath, path = '/jwks.json') => request(`http://localhost${path}`, { socketPath });
const listenOn = (path, basil = tempSocket()) => bridgeOn(basil, {}, { listen: `unix://${path}` });

test('both listeners serve on Unix sockets, open to all, and remove them at the end', async () => {
  const [mock, main, admin] = [await mockBasil(), tempSocket(), tempSocket()];
  const settings = { 'admin-listen': `unix://${admin}` };
  const bridge = await bridgeOn(mock.socket, settings, { listen: `unix://${main}` });
  expect([bridge.url, bridge.adminUrl]).toEqual([`unix://${main}`, `unix://${admin}`]);
  expect((await get(main)).body).toEqual(mock.bundle());
  expect((await get(admin, '/readyz')).status).toBe(200);
  expect(lstatSync(main).mode & 0o666).toBe(0o666);
  await bridge.close();
  expect([main, admin].filter(existsSync)).toEqual([]);
});

test('TLS works on a Unix socket', async () => {
  const [mock, socketPath] = [await mockBasil(), tempSocket()];
  const tls = writeCertificate(tempDir());
  await bridgeOn(mock.socket, {}, { listen: `unix://${socketPath}`, tls });
  const { body } = await request('https://localhost/jwks.json', { socketPath, ca });
  expect(body).toEqual(mock.bundle());
});

test('the socket of a killed bridge is replaced, and SIGTERM removes it', async () => {
  const [mock, path] = [await mockBasil(), tempSocket()];
  for (const signal of ['SIGKILL', 'SIGTERM']) {
    const flags = ['--socket', mock.socket, '--listen', `unix://${path}`];
    const bridge = stopLater(launchCli(['serve', ...flags]));
    await bridge.printed(/listening/);
    expect((await get(path)).status).toBe(200);
    await bridge.stop(signal);
    expect(existsSync(path)).toBe(signal === 'SIGKILL');
  }
});

test('a socket in use is refused and left alone', async () => {
  const [mock, path] = [await mockBasil(), tempSocket()];
  await listenOn(path, mock.socket);
  await expect(listenOn(path)).rejects.toThrow(/jwks\.listen.*in use/);
  expect((await get(path)).status).toBe(200);
});

test('a file, a directory or a link is refused and left alone', async () => {
  const [file, directory, link] = [tempSocket(), tempSocket(), tempSocket()];
  writeFileSync(file, 'kept');
  mkdirSync(directory);
  symlinkSync(file, link);
  for (const path of [file, directory, link]) {
    await expect(listenOn(path)).rejects.toThrow('is not a socket');
  }
  expect([readFileSync(link, 'utf8'), existsSync(directory)]).toEqual(['kept', true]);
});

test('a missing directory is named as the cause', async () => {
  const path = join(tempDir(), 'missing', 'bridge.sock');
  await expect(listenOn(path)).rejects.toThrow('choose a directory that exists');
});

test("a bridge that stops leaves its successor's socket alone", async () => {
  const [mock, path] = [await mockBasil(), tempSocket()];
  const first = await listenOn(path);
  rmSync(path);
  await listenOn(path, mock.socket);
  await first.close();
  expect((await get(path)).status).toBe(200);
  expect(readdirSync(dirname(path))).toEqual([basename(path)]);
});

test('of bridges that start together, one gets the socket', async () => {
  const path = tempSocket();
  const results = await Promise.allSettled([1, 2, 3].map(() => listenOn(path)));
  expect(results.filter(({ reason }) => /in use/.test(reason))).toHaveLength(2);
  expect((await get(path)).status).toBe(503);
});

test('the longest path works', async () => {
  const directory = `${tempDir()}/`.padEnd(process.platform === 'linux' ? 100 : 96, 'x');
  mkdirSync(directory);
  await listenOn(`${directory}/a.sock`);
  expect((await get(`${directory}/a.sock`)).status).toBe(503);
});
