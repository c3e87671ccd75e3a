// What only the executable promises. The rest of this suite is listed in vitest.config.ts.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { startForwardAuth } from '../../support/forward-auth.js';
import { freePort, statusOf, tally } from '../../support/http.js';
import { cli, EXECUTABLE, launch, ROOT, serving } from '../../support/processes.js';
import { configFile, mockBasil, serveProcess, stopLater, tempDir } from '../../support/setup.js';

/** A directory with each file that Bun or a dependency might pick up, all of them harmful. */
function trappedDirectory() {
  const directory = tempDir();
  const files = {
    '.env': 'BASIL_JWKS_BRIDGE_TIMEOUT_MS=x',
    '.env.local': 'BASIL_JWKS_BRIDGE_TIMEOUT_MS=x',
    'bunfig.toml': 'preload = ["./trap.js"]',
    '.bunfig.toml': 'preload = ["./trap.js"]',
    'package.json': '{',
    'tsconfig.json': '{',
    'trap.js': 'process.exit(9)',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text);
  return directory;
}

test('it opens no file that it was not given, and connects to Basil alone', async () => {
  const [{ socket }, cwd, trace] = [
    await mockBasil(),
    trappedDirectory(),
    join(tempDir(), 'trace'),
  ];
  const config = configFile(socket, { 'admin-listen': '127.0.0.1:0' });
  const watch = ['-f', '-o', trace, '-e', 'trace=%file,connect,sendto'];
  const tracer = launch('strace', [...watch, EXECUTABLE, 'serve', '-c', config], {
    cwd,
    env: { HOME: cwd },
    detached: true,
  });
  const stop = () => tracer.code ?? process.kill(-tracer.child.pid, 'SIGTERM');
  onTestFinished(() => void stop());
  const { jwks, admin } = await serving(tracer);
  expect([await statusOf(jwks), await statusOf(`${admin}/metrics`)]).toEqual([200, 200]);
  stop();
  await tracer.exited;

  const calls = readFileSync(trace, 'utf8');
  const paths = [...calls.matchAll(/ open(?:at)?\((?:[^,"]+, )?"([^"]*)"/g)].map(
    ([, path]) => path,
  );
  const isSystems = (path) =>
    /^\/(proc|sys|dev|lib|usr\/(lib|share\/zoneinfo)|etc\/(ld\.so|localtime))/.test(path);
  expect([...new Set(paths.filter((path) => !isSystems(path)))]).toEqual([config]);
  expect(new Set(calls.match(/(?<=(?:connect|sendto)\(.*)\{sa_family[^}]*/g))).toEqual(
    new Set([`{sa_family=AF_UNIX, sun_path="${socket}"`]),
  );
});

test.each(['serve', 'forward-auth'])(
  'clients that reconnect for each request leave %s time for a kept connection',
  async (command) => {
    const mock = await mockBasil();
    const bridge = await serveProcess(mock.socket, { refresh: 'watch' });
    const daemon = command === 'serve' ? bridge : await startForwardAuth(bridge.jwks);
    const [url, agent] = [daemon.jwks ?? daemon.url, new Agent({ keepAlive: true })];
    const authorization = `Bearer ${await mock.mint({ audience: 'api' })}`;
    const ask = () => statusOf(url, { agent, headers: { authorization } });
    expect(await ask()).toBe(200);

    const headers = ['-H', `Authorization: ${authorization}`, '-H', 'Connection: close'];
    const load = stopLater(launch('wrk', ['-t1', '-c64', '-d8s', ...headers, url]));
    const statuses = [];
    while (load.code === undefined) statuses.push(await sleep(20).then(ask));
    expect(Object.keys(tally(statuses))).toEqual(['200']);
    expect(load.stdout).toMatch(/\d+ requests in/);
    expect(daemon.stdout).not.toContain('too many connections');
  },
);

test('a crash sends no report', async () => {
  // Bun would hand the report to curl.
  const PATH = tempDir();
  writeFileSync(join(PATH, 'curl'), '#!/bin/sh\necho "$@" > "$0.called"', { mode: 0o755 });
  const { socket } = await mockBasil();
  async function reportsWith(env) {
    const command = [
      '-c',
      'ulimit -c 0; exec "$@"',
      'sh',
      EXECUTABLE,
      'serve',
      '-c',
      configFile(socket),
    ];
    const bridge = await serving(
      stopLater(launch('/bin/sh', command, { env: { PATH, DO_NOT_TRACK: undefined, ...env } })),
    );
    expect((await bridge.stop('SIGSEGV')).stderr).toContain('crashed');
    await sleep(500);
    return existsSync(join(PATH, 'curl.called'));
  }
  expect(await reportsWith({})).toBe(false);
  // The control, which shows that a report would be seen.
  expect(await reportsWith({ BUN_CRASH_REPORT_URL: `http://127.0.0.1:${await freePort()}` })).toBe(
    true,
  );
});

test('the demo needs no PATH, and no proxy can get in its way', async () => {
  const env = { PATH: '', HTTP_PROXY: `http://127.0.0.1:${await freePort()}` };
  expect(await cli(['demo', '--once'], { env, cwd: trappedDirectory() })).toMatchObject({
    code: 0,
    stderr: '',
  });
});

test('--licenses prints the notices of the runtime and of every dependency', async () => {
  const { name, dependencies } = JSON.parse(readFileSync(`${ROOT}package.json`));
  const { stdout } = await cli(['--licenses']);
  for (const each of [name, ...Object.keys(dependencies), 'Bun']) {
    expect(stdout).toContain(`==== ${each} `);
  }
  expect(stdout).toMatch(/JavaScriptCore.*LGPL.*boringssl/s);
});
