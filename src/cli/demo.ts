import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Bridge, startBridge } from '../index.js';
import { DISCOVERY_PATH, JWKS_PATH } from '../keys/discovery.js';
import { startMockBasil } from '../mock/index.js';
import { freePort } from './free-port.js';
import { print, stopSignal } from './process.js';
import { AUDIENCE, checkRotation } from './rotation-check.js';

export async function demo(options: { once?: boolean }): Promise<void> {
  const stopped = stopSignal();
  const mock = await startMockBasil();
  let bridge: Bridge | undefined;
  try {
    // Not the default port: a gateway on this host may trust whatever answers there.
    const listen = `127.0.0.1:${await freePort()}`;
    const url = `http://${listen}`;
    bridge = await startBridge({ socket: mock.socket, jwks: { listen, issuer: url } });
    print(`mock Basil   ${mock.socket} (key version 1, one grace version)`);
    print(`bridge       ${url}`);
    print();
    await checkRotation(mock.socket, url);
    if (options.once) return;
    printThingsToTry(mock.socket, url);
    await stopped;
  } finally {
    await bridge?.close();
    await mock.close();
  }
}

function printThingsToTry(socket: string, url: string): void {
  const script = fileURLToPath(new URL('main.js', import.meta.url));
  const nearby = relative(process.cwd(), script);
  const command = `node ${shellWord(nearby.startsWith('..') ? script : nearby)}`;
  const onSocket = `--socket ${shellWord(socket)}`;
  print();
  print('Still serving; Ctrl-C stops it. In another terminal, in this directory, try:');
  print(`  curl -i ${url}${JWKS_PATH}`);
  print(`  curl ${url}${DISCOVERY_PATH}`);
  print(`  TOKEN=$(${command} mock mint ${onSocket} --audience ${AUDIENCE})`);
  print(`  ${command} verify --url ${url} --audience ${AUDIENCE} "$TOKEN"`);
  print(`  ${command} mock rotate ${onSocket}`);
}

function shellWord(text: string): string {
  return /^[\w./@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
