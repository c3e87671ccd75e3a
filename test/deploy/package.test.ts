import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { request } from '../support/http.js';
import { launch, mustRun, ROOT, run, serving } from '../support/processes.js';
import { mockBasil, stopLater, tempDir } from '../support/setup.js';
import { env, freshClone } from './clone.js';

async function install(args, cwd) {
  const { code, stdout, stderr } = await run('npm', ['install', ...args], { cwd, env });
  expect(code, stderr).toBe(0);
  expect(stdout + stderr).not.toContain('EBADENGINE');
}

async function expectServes(command) {
  const mock = await mockBasil();
  const args = ['serve', '--socket', mock.socket, '--listen', '127.0.0.1:0'];
  const bridge = await serving(stopLater(launch(command, args, { cwd: '/' })));
  expect((await request(bridge.jwks)).body).toEqual(mock.bundle());
}

/** Installs it in a new project, then compiles and runs the manual's examples there. */
async function expectUsable(source) {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'package.json'), '{"type":"module"}');
  await install([source, '@types/node@20'], cwd);
  await expectServes(join(cwd, 'node_modules/.bin/basil-jwks-bridge'));

  const page = readFileSync(`${ROOT}docs/api.md`, 'utf8');
  const [example, handler] = [...page.matchAll(/```ts\n(.*?)```/gs)].map(([, code]) => code);
  writeFileSync(join(cwd, 'handler.ts'), handler);
  const misuse =
    "// @ts-expect-error\nexport const wrong = () => startBridge({ bridge: { refresh: 'x' } });";
  writeFileSync(join(cwd, 'example.ts'), `${example}\n${misuse}`);
  const flags = [
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    'example.ts',
    'handler.ts',
  ];
  await mustRun(`${ROOT}node_modules/.bin/tsc`, flags, { cwd });
  expect(await mustRun('node', ['example.js'], { cwd })).toBe('spiffe://example.org/workload\n');
}

test("the README's commands work in a fresh clone, and the tarball holds only what runs", async () => {
  const cwd = await freshClone();
  const shell = (line) => mustRun('sh', ['-ec', line], { cwd, env });
  expect(await shell('npm ci && npm run demo -- --once')).toContain('token A is rejected');

  const prefix = tempDir();
  await shell(`npm pack && npm install --prefix ${prefix} --global ./basil-jwks-bridge-*.tgz`);
  await expectServes(join(prefix, 'bin/basil-jwks-bridge'));

  const files = (await shell('tar tzf *.tgz')).trim().split('\n');
  const runs =
    /^package\/(dist\/.*\.(js|d\.ts)|proto\/.*\.proto|package\.json|README\.md|LICENSE)$/;
  expect(files.filter((file) => !runs.test(file))).toEqual([]);
  await expectUsable(join(cwd, (await shell('ls *.tgz')).trim()));
});

test('it installs from a git URL', async () => {
  await expectUsable(`git+file://${await freshClone()}`);
});
