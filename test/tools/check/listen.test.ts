import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { writeCertificate } from '../../support/certificates.js';
import { freePort } from '../../support/http.js';
import { launchCli } from '../../support/processes.js';
import {
  bridgeOn,
  configFile,
  httpServer,
  mockBasil,
  tempDir,
  tempFile,
  tempSocket,
} from '../../support/setup.js';
import { check, saying } from './run.js';

const checkListen = async (listen, settings) =>
  check(configFile((await mockBasil()).socket, settings, { listen }));
const addressOf = (url) => (url.startsWith('unix:') ? url : new URL(url).host);

test('a free port is ok', async () => {
  expect((await checkListen(`127.0.0.1:${await freePort()}`)).listen).toMatchObject(
    saying('ok', /nothing answers/),
  );
});

test.each([
  ['HTTP', () => ({})],
  ['TLS', () => ({ tls: writeCertificate(tempDir()) })],
  ['a Unix socket', () => ({ listen: `unix://${tempSocket()}` })],
])('a bridge on %s is ok, also with Basil down', async (_name, jwks) => {
  const { url, adminUrl } = await bridgeOn(tempSocket(), { 'admin-listen': '127.0.0.1:0' }, jwks());
  expect(await checkListen(addressOf(url), { 'admin-listen': addressOf(adminUrl) })).toMatchObject({
    listen: saying('ok', /a bridge answers/),
    'admin-listen': saying('ok', /a bridge answers/),
  });
});

test('any other program is a warning', async () => {
  const silent = createServer((peer) => peer.on('error', () => {}).resume());
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void silent.close());
  for (const url of [
    `http://127.0.0.1:${silent.address().port}`,
    await httpServer((_request, response) => response.end('{"keys":[]}')),
    (await bridgeOn(tempSocket(), { 'admin-listen': '127.0.0.1:0' })).adminUrl,
  ]) {
    expect(await checkListen(addressOf(url))).toMatchObject({
      code: 0,
      listen: saying('warn', /another program/),
    });
  }
});

test.each([
  [8201, true],
  [0, false],
])('with port %d taken, do serve and check name the key store? %s', async (port, names) => {
  // An address of its own, so that the developer's 127.0.0.1:8201 is left alone.
  const host = `127.82.${(process.pid >> 8) & 255}.${process.pid & 255}`;
  const holder = createServer((peer) => peer.destroy());
  await once(holder.listen(port, host), 'listening');
  onTestFinished(() => void holder.close());
  const config = configFile(tempSocket(), {}, { listen: `${host}:${holder.address().port}` });
  for (const command of ['serve', 'check']) {
    const { stdout, stderr } = await launchCli([command, '-c', config]).exited;
    expect(stdout + stderr).toMatch(/in use|is taken/);
    expect(/OpenBao or Vault, whose cluster port/.test(stdout + stderr)).toBe(names);
  }
});

test('a path at which serve exits 1 is a failure', async () => {
  const link = tempSocket();
  symlinkSync(tempSocket(), link);
  for (const path of [tempFile(''), tempDir(), link, `${tempFile('')}/a.sock`]) {
    expect(await checkListen(`unix://${path}`)).toMatchObject({
      code: 1,
      listen: { status: 'fail' },
    });
  }
});

test.each([
  [`unix:///tmp/bridge-${process.pid}.sock`, /any user can put a socket/],
  ['unix:///no/such/a.sock', /does not exist/],
])('%s is a warning', async (listen, words) => {
  expect(await checkListen(listen)).toMatchObject({ code: 0, listen: saying('warn', words) });
});
