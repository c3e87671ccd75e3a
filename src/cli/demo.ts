import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { relative } from 'node:path';
import { JWKS_PATH } from '../common/jwks.js';
import { IS_BUN } from '../common/system/runtime.js';
import { type Bridge, startBridge } from '../index.js';
import { startMockBasil } from '../mock/index.js';
import { AUDIENCE, checkRotation } from '../tools/rotation-check.js';
import { print, stopSignal } from './process.js';

export async function demo(options: { once?: boolean }): Promise<void> {
  const stopped = stopSignal();
  const mock = await startMockBasil();
  let bridge: Bridge | undefined;
  try {
    // Not the default port: a gateway on this host may trust whatever answers there.
    const listen = `127.0.0.1:${await freePort()}`;
    const url = `http://${listen}`;
    bridge = await startBridge({ socket: mock.socket, jwks: { listen, issuer: url } });
    print(`mock Basil   ${mock.socket} (key version 1; it publishes the newest two)`);
    print(`bridge       ${url}`);
    print();
    await checkRotation(mock.socket, url, print);
    if (options.once) return;
    printThingsToTry(mock.socket, url);
    await stopped;
  } finally {
    await bridge?.close();
    await mock.close();
  }
}

function printThingsToTry(socket: string, url: string): void {
  const command = IS_BUN ? shellWord(process.execPath) : `node ${shellWord(scriptPath())}`;
  const onSocket = `--socket ${shellWord(socket)}`;
  print();
  print('The bridge goes on serving until you press Ctrl-C. To fetch the keys, mint a token and');
  print('verify it, paste these lines into another terminal, in this directory:');
  print();
  print(`  curl -i ${url}${JWKS_PATH}`);
  print(`  TOKEN=$(${command} mock mint ${onSocket} --audience ${AUDIENCE})`);
  print(`  echo "$TOKEN" | ${command} verify --url ${url} --audience ${AUDIENCE}`);
}

function scriptPath(): string {
  const script = process.argv[1] ?? '';
  const nearby = relative(process.cwd(), script);
  return nearby.startsWith('..') ? script : nearby;
}

function shellWord(text: string): string {
  return /^[\w./@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** A loopback port, for when it must be known before its server starts, as in an issuer URL. */
async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
