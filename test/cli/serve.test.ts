import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { request, requestsInARow, statusOf } from '../support/http.js';
import {
  BIN,
  cli,
  launch,
  launchCli,
  ON_EXECUTABLE,
  ROOT,
  run,
  serving,
} from '../support/processes.js';
import {
  configFile,
  httpServer,
  MODES,
  mockBasil,
  serveProcess,
  skipAloud,
  stopLater,
  tempFile,
  tempSocket,
} from '../support/setup.js';

test.each(['', '[jwks]\nenable = false\n[bridge]\nlog-level = "error"'])(
  'with %j it says how to enable, and exits 0',
  async (toml) => {
    const { code, stdout } = await cli(['serve', '--config', tempFile(toml)]);
    expect(code).toBe(0);
    expect(JSON.parse(stdout).fix).toContain('enable = true');
  },
);

test('bad config is exit 2 before binding, and a port in use is exit 1', async () => {
  const listen = new URL(await httpServer(() => {})).host;
  const serve = (settings, jwks) => cli(['serve', '-c', configFile(tempSocket(), settings, jwks)]);
  const tls = { enable: true, 'cert-file': tempSocket(), 'key-file': tempSocket() };
  expect(await serve({}, { listen, tls })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^error: jwks.tls.cert-file = .*\n$/),
  });
  expect(await serve({ refresh: 'watch' }, { listen })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: cannot listen .*jwks.listen.*in use.*\n$/),
  });
  expect(await serve({ 'admin-listen': listen })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('bridge.admin-listen'),
  });
});

test('it runs with no file, and loads nothing that only other commands need', async (context) => {
  if (ON_EXECUTABLE) skipAloud(context, "a test of Node's module loader");
  const mock = await mockBasil();
  // The entry point comes as a full URL, and the folders above the checkout may have any name.
  const hook = tempFile(
    `export function resolve(specifier, context, next) {
      const name = specifier.replace(${JSON.stringify(pathToFileURL(ROOT))}, '');
      if (/jose|prom-client|mock|verify|check\\//.test(name)) throw new Error(name);
      return next(specifier, context);
    }`,
    'hook.mjs',
  );
  const register = `(await import('node:module')).register('${pathToFileURL(hook)}')`;
  const env = {
    BASIL_SOCKET: mock.socket,
    NODE_OPTIONS: `--import=${tempFile(register, 'r.mjs')}`,
  };
  const args = [BIN, 'serve', '--listen', '127.0.0.1:0', '--issuer', 'https://keys.example'];
  const bridge = await serving(stopLater(launch(process.execPath, args, { env })));
  expect((await request(bridge.jwks)).body).toEqual(mock.bundle());
  expect(await statusOf(bridge.logs()[0].discovery)).toBe(200);
  const demo = await run(process.execPath, [BIN, 'demo', '--once'], { env });
  expect(demo.stderr).toMatch(/^error: .*(jose|mock|verify)/);
});

describe.each(MODES)('in %s mode', (refresh) => {
  test.each(['SIGTERM', 'SIGINT'])(
    '%s finishes a request in flight and exits 0',
    async (signal) => {
      const mock = await mockBasil();
      mock.setFault('hang');
      const bridge = await serveProcess(mock.socket, { refresh, 'timeout-ms': 20_000 });
      const pending = request(bridge.jwks);
      await expect.poll(() => mock.calls).toBe(1);
      // Once a later request is answered, the first has surely arrived.
      await request(`${bridge.url}/none`);
      bridge.child.kill(signal);
      await bridge.printed(/stopping/);
      mock.setFault();
      expect((await pending).body).toEqual(mock.bundle());
      expect(await bridge.exited).toMatchObject({ code: 0, stderr: '' });
    },
  );
});

test('SIGHUP without TLS and a closed log pipe are survived', async () => {
  const bridge = await serveProcess((await mockBasil()).socket, { 'log-level': 'debug' });
  bridge.child.kill('SIGHUP');
  bridge.child.stdout.destroy();
  bridge.child.stderr.destroy();
  expect(await requestsInARow(bridge.jwks, 20)).toEqual({ 200: 20 });
  expect((await bridge.stop()).code).toBe(0);
});

test.each(['SIGUSR1', 'SIGUSR2'])('%s opens no debugger, and ends nothing', async (signal) => {
  const { socket } = await mockBasil();
  // So that a failure opens no fixed port.
  const env = { NODE_OPTIONS: '--inspect-port=0' };
  const args = ['serve', '--config', configFile(socket)];
  const bridge = await serving(stopLater(launchCli(args, { env })));
  bridge.child.kill(signal);
  expect(await requestsInARow(bridge.jwks, 20)).toEqual({ 200: 20 });
  expect(await bridge.stop()).toMatchObject({ code: 0, stderr: '' });
});
