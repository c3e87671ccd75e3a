// Everything here stops what it started when the test ends.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { expect, onTestFinished, vi } from 'vitest';
import { startBridge } from '../../src/index.js';
import { startMockBasil } from '../../src/mock/index.js';
import { startBridgeProcess } from './bridge-process.js';
import { request } from './http.js';
import { launchCli, ON_EXECUTABLE, serving } from './processes.js';

export const MODES = ['request', 'watch'];
export const SEEDED = { seed: 8201 };
/** The slow suite runs the files with properties again, at their full size. */
export const IS_FULL_RUN = process.env.TEST_SIZE === 'full';
export const runs = (full) => (IS_FULL_RUN ? full : Math.ceil(full / 5));

export function tempDir() {
  const directory = mkdtempSync(join(tmpdir(), 'bridge-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export function tempFile(content, name = 'bridge.toml') {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

/** The variables that make the command run `code` first. */
export function preloading(code) {
  return {
    [ON_EXECUTABLE ? 'BUN_OPTIONS' : 'NODE_OPTIONS']: `--require=${tempFile(code, 'first.cjs')}`,
  };
}

export const tempSocket = () => join(tempDir(), 'basil.sock');

export async function mockBasil(options = {}) {
  const mock = await startMockBasil({ alg: 'ES256', ...options });
  onTestFinished(() => mock.close());
  return mock;
}

async function startInProcess(socket, settings, jwks) {
  const logs = [];
  const bridge = await startBridge(
    { socket, jwks: { listen: '127.0.0.1:0', ...jwks }, bridge: settings },
    { log: (entry) => logs.push(entry) },
  );
  return { ...bridge, readLogs: () => logs };
}

/** A bridge in this process, or in the suite "executable" a process of that. */
export async function bridgeOn(socket, settings = {}, jwks = {}) {
  const bridge = await (ON_EXECUTABLE
    ? startBridgeProcess(configFile(socket, settings, jwks))
    : startInProcess(socket, settings, jwks));
  onTestFinished(() => bridge.close());
  const get = (path = '/jwks.json', options = {}) => request(bridge.url + path, options);
  return {
    ...bridge,
    get logs() {
      return bridge.readLogs();
    },
    logged: (msg) => bridge.readLogs().filter((entry) => entry.msg === msg),
    get,
    status: async (path) => (await get(path)).status,
    text: async (path) => String((await get(path)).body),
  };
}

export async function mockAndBridge(settings, jwks, mockOptions) {
  const mock = await mockBasil(mockOptions);
  return { mock, bridge: await bridgeOn(mock.socket, settings, jwks) };
}

export function stopLater(program, signal = 'SIGKILL') {
  onTestFinished(() => program.stop(signal));
  return program;
}

export const configFile = (socket, bridge = {}, jwks = {}) =>
  tempFile(stringify({ socket, jwks: { enable: true, listen: '127.0.0.1:0', ...jwks }, bridge }));

/** The built command, as a process. */
export function serveProcess(socket, settings, jwks) {
  const config = configFile(socket, settings, jwks);
  return serving(stopLater(launchCli(['serve', '--config', config])));
}

export async function mockProcess(socket, ...flags) {
  const mock = stopLater(launchCli(['mock', 'serve', '--socket', socket, ...flags]));
  await mock.printed(/listening/);
  return mock;
}

/** An HTTP server that plays a proxy, or a publisher that is not ours. */
export async function httpServer(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

export function skipAloud({ skip }, what) {
  process.stderr.write(`SKIPPED: ${what}\n`);
  skip();
}

export function needsRoot(context) {
  if (process.geteuid() !== 0) skipAloud(context, 'a test that needs root');
}

export const NOBODY = 65534;

export async function metricsOf(bridge) {
  const { body, headers } = await request(`${bridge.adminUrl}/metrics`);
  expect(headers['content-type']).toContain('version=0.0.4');
  const samples = String(body)
    .split('\n')
    .filter((line) => /^\w/.test(line));
  return Object.fromEntries(
    samples.map((line) => {
      const [, name, value] = /^(?:basil_jwks_bridge_|(?=process_))(.*) (\S+)$/.exec(line);
      return [name, Number(value)];
    }),
  );
}

/** A token from a mock whose clock is `offsetSecs` ahead of ours. */
export async function mintAt(mock, offsetSecs) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + offsetSecs * 1000 });
  return mock.mint({ audience: 'api' }).finally(() => vi.useRealTimers());
}
