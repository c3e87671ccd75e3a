import { once } from 'node:events';
import { chmodSync, chownSync, lchownSync, mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SocketChannel } from '../../../src/common/workload/channel.js';
import { findSocketRefusal } from '../../../src/common/workload/socket-check.js';
import { requestsInARow } from '../../support/http.js';
import {
  bridgeOn,
  MODES,
  mockBasil,
  NOBODY,
  needsRoot,
  tempFile,
  tempSocket,
} from '../../support/setup.js';

function publicSocket() {
  const socket = tempSocket();
  chmodSync(dirname(socket), 0o1777);
  return socket;
}

/** Puts a new mock in place in one step, so that the bridge never sees it under our own uid. */
async function plant(socket, uid) {
  const mock = await mockBasil({ socket: `${socket}.new` });
  if (uid !== undefined) chownSync(mock.socket, uid, uid);
  renameSync(mock.socket, socket);
  return mock;
}

async function expectRefused(bridge, mock) {
  const refusal = () => bridge.logged('keys unavailable').at(-1);
  await expect
    .poll(async () => [await bridge.status(), refusal()?.code])
    .toEqual([503, 'socket_untrusted']);
  expect(refusal().fix).toContain('bridge.socket-owner');
  expect(mock.calls).toBe(0);
}

describe.each(MODES)('in %s mode', (refresh) => {
  test('socket-owner admits that user and no other', async () => {
    const mock = await mockBasil();
    const uid = process.geteuid();
    await expectRefused(await bridgeOn(mock.socket, { refresh, 'socket-owner': uid + 1 }), mock);
    expect(await (await bridgeOn(mock.socket, { refresh, 'socket-owner': uid })).status()).toBe(
      200,
    );
  });

  test("a stranger's socket in a world-writable directory is refused on reconnect", async (context) => {
    needsRoot(context);
    const socket = publicSocket();
    const basil = await mockBasil({ socket });
    const bridge = await bridgeOn(socket, { refresh });
    expect(await bridge.status()).toBe(200);
    await basil.close();
    await expectRefused(bridge, await plant(socket, NOBODY));
    const back = await plant(socket);
    await expect.poll(() => bridge.text()).toBe(String(back.bundle()));
  });

  test('a hung Basil does not keep the bridge from the one that replaced it', async () => {
    const socket = tempSocket();
    const hung = await plant(socket);
    hung.setFault('hang');
    const bridge = await bridgeOn(socket, { refresh, 'timeout-ms': 30_000 });
    const pending = bridge.text();
    await expect.poll(() => hung.calls).toBe(1);
    const successor = await plant(socket);
    expect(await pending).toBe(String(successor.bundle()));
  });
});

test('a replaced socket is used at once, though the old server still answers', async () => {
  const socket = tempSocket();
  const bridge = await bridgeOn(socket);
  for (let round = 0; round < 3; round++) {
    const mock = await plant(socket);
    expect(await bridge.text()).toBe(String(mock.bundle()));
  }
});

test("another user's socket is believed if named, or in a protected directory", async (context) => {
  needsRoot(context);
  const [exposed, sheltered] = [publicSocket(), tempSocket()];
  await plant(exposed, NOBODY);
  await plant(sheltered, NOBODY);
  expect(await (await bridgeOn(exposed, { 'socket-owner': NOBODY })).status()).toBe(200);
  expect(await (await bridgeOn(sheltered)).status()).toBe(200);
});

describe('in a directory that its group may write to', () => {
  const BASIL = 48_999;

  function sharedSocket(directoryOwner, mode = 0o775) {
    const socket = tempSocket();
    const directory = join(dirname(socket), 'run');
    mkdirSync(directory);
    chownSync(directory, directoryOwner, NOBODY);
    chmodSync(directory, mode);
    return join(directory, 'basil.sock');
  }

  test("the directory's owner is believed, and a workload in the group is not", async (context) => {
    needsRoot(context);
    const socket = sharedSocket(BASIL);
    const basil = await plant(socket, BASIL);
    const bridge = await bridgeOn(socket);
    expect(await bridge.text()).toBe(String(basil.bundle()));
    await expectRefused(bridge, await plant(socket, NOBODY));
  });

  test.for([
    ['sticky', 0o1770, true],
    ['setgid', 0o2775, true],
    ['no longer writable', 0o750, false],
  ])('if that is %s', async ([, mode, isRefused], context) => {
    needsRoot(context);
    const socket = sharedSocket(BASIL, mode);
    await plant(socket, NOBODY);
    expect(findSocketRefusal(socket) !== undefined).toBe(isRefused);
  });

  test("a workload's own directory is refused too", async (context) => {
    needsRoot(context);
    const directory = sharedSocket(BASIL);
    mkdirSync(directory, 0o755);
    chownSync(directory, NOBODY, NOBODY);
    await plant(join(directory, 'b.sock'), NOBODY);
    expect(findSocketRefusal(join(directory, 'b.sock')).cause).toContain('its group may write');
  });

  test('the line that the error prints settles it, and no socket is no refusal', async (context) => {
    needsRoot(context);
    const socket = sharedSocket(0);
    expect(findSocketRefusal(socket)).toBeUndefined();
    await plant(socket, BASIL);
    expect(findSocketRefusal(socket).fix).toContain(`socket-owner = ${BASIL} under [bridge]`);
    expect(await (await bridgeOn(socket, { 'socket-owner': BASIL })).status()).toBe(200);
  });
});

test("a stranger's link or directory on the way is refused too", async (context) => {
  needsRoot(context);
  const mock = await mockBasil();
  const link = publicSocket();
  symlinkSync(mock.socket, link);
  lchownSync(link, NOBODY, NOBODY);
  await expectRefused(await bridgeOn(link), mock);

  const ourLink = tempSocket();
  symlinkSync(link, ourLink);
  await expectRefused(await bridgeOn(ourLink), mock);

  const directory = join(dirname(link), 'basil');
  mkdirSync(directory);
  chownSync(directory, NOBODY, NOBODY);
  const planted = await plant(join(directory, 'b.sock'), NOBODY);
  await expectRefused(await bridgeOn(join(directory, 'b.sock')), planted);
});

test('a connection refuses a socket that was swapped after its check', async () => {
  const mock = await mockBasil();
  const connection = new SocketChannel(mock.socket, 'the identity of an earlier file');
  onTestFinished(() => connection.close());
  const outcome = await new Promise((resolve) => connection.openStream(resolve, resolve));
  expect(outcome.details).toContain('the socket was replaced');
});

test('a connection that has closed is replaced, so no backoff of grpc-js applies', async () => {
  let isUp = false;
  const grpc = createHttp2Server().on('stream', (stream) => answerWith(stream, ONE_BUNDLE));
  const server = createServer((peer) => (isUp ? grpc.emit('connection', peer) : peer.destroy()));
  const bridge = await bridgeOn(await impostor(server));
  expect(await requestsInARow(`${bridge.url}/jwks.json`, 3)).toEqual({ 503: 3 });
  isUp = true;
  expect(await bridge.status()).toBe(200);
});

test('a plain file is named as such', async () => {
  const bridge = await bridgeOn(tempFile(''));
  expect(await bridge.status()).toBe(503);
  expect(bridge.logs.at(-1).cause).toContain('is not a socket');
});

async function impostor(server) {
  const socket = tempSocket();
  await once(server.listen(socket), 'listening');
  onTestFinished(() => void server.close());
  return socket;
}

test('a server that accepts and never speaks costs no descriptors', async () => {
  let open = 0;
  const silent = createServer((connection) => {
    open++;
    connection.resume().on('close', () => open--);
  });
  const bridge = await bridgeOn(await impostor(silent), { 'timeout-ms': 50 });
  expect(await requestsInARow(`${bridge.url}/jwks.json`, 5)).toEqual({ 503: 5 });
  await expect.poll(() => open).toBe(0);
});

const GRPC = { ':status': 200, 'content-type': 'application/grpc' };

const framed = (message) => Buffer.concat([Buffer.from([0, 0, 0, 0, message.length]), message]);

function answerWith(stream, message) {
  stream.respond(GRPC, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
  stream.end(framed(message));
}

// Encoded by hand, so that a wrong field number in our proto file would show.
const ONE_BUNDLE = Buffer.from('\x0a\x19\x0a\x0aspiffe://a\x12\x0b{"keys":[]}', 'latin1');

test.each([
  ['GOAWAY', (stream) => stream.session.destroy(new Error('gone'))],
  ['a refused stream', (stream) => stream.close(7)],
  ['a reset', (stream) => stream.close(2)],
  ['ENHANCE_YOUR_CALM', (stream) => stream.close(11)],
])('%s under a call is retried', async (_name, sabotage) => {
  let calls = 0;
  const server = createHttp2Server().on('stream', (stream) => {
    stream.on('error', () => {});
    if (++calls === 1) sabotage(stream);
    else answerWith(stream, ONE_BUNDLE);
  });
  const bridge = await bridgeOn(await impostor(server));
  expect([await bridge.text(), calls]).toEqual(['{"keys":[]}', 2]);
});

test.each([
  [
    'HTTP/1',
    () => createServer((peer) => peer.on('error', () => {}).end('HTTP/1.1 400 No\r\n\r\n')),
  ],
  ['bad protobuf', () => createHttp2Server().on('stream', (s) => answerWith(s, Buffer.from([15])))],
])('a server that speaks %s is 503', async (_name, create) => {
  const bridge = await bridgeOn(await impostor(create()));
  expect(await requestsInARow(`${bridge.url}/jwks.json`, 3)).toEqual({ 503: 3 });
});

test('a watching bridge lets go of a server that says GOAWAY, long before its resync', async () => {
  const streams = [];
  const server = createHttp2Server().on('stream', (stream) => {
    streams.push(stream.on('error', () => {}));
    stream.respond(GRPC);
    stream.write(framed(ONE_BUNDLE));
  });
  const bridge = await bridgeOn(await impostor(server), { refresh: 'watch', 'resync-secs': 3600 });
  expect(await bridge.status()).toBe(200);
  streams[0].session.close();
  await expect.poll(() => streams.map(({ destroyed }) => destroyed)).toEqual([true, false]);
  expect(await bridge.status()).toBe(200);
});
