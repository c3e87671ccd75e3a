import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { request } from '../../support/http.js';
import { followLinks } from '../../support/links.js';
import { blocksOf, readPage, sectionOf } from '../../support/pages.js';
import { launch, mustRun, ROOT, run, serving } from '../../support/processes.js';
import { mockBasil, stopLater, tempDir } from '../../support/setup.js';
import { env, freshClone } from './clone.js';

async function expectServes(command) {
  const mock = await mockBasil();
  const args = ['serve', '--socket', mock.socket, '--listen', '127.0.0.1:0'];
  const bridge = await serving(stopLater(launch(command, args, { cwd: '/' })));
  expect((await request(bridge.jwks)).body).toEqual(mock.bundle());
}

/** Compiles and runs the manual's examples in a project that has the package. */
async function expectUsable(cwd) {
  await expectServes(join(cwd, 'node_modules/.bin/basil-jwks-bridge'));

  const page = readPage('api.md');
  const [middleware, example, handler] = blocksOf(page, 'ts');
  writeFileSync(join(cwd, 'middleware.ts'), middleware);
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
    'middleware.ts',
  ];
  await mustRun(`${ROOT}node_modules/.bin/tsc`, flags, { cwd });
  expect(
    await mustRun('node', ['-p', "typeof require('basil-jwks-bridge').startBridge"], { cwd }),
  ).toBe('function\n');
  expect(await mustRun('node', ['example.js'], { cwd })).toBe('spiffe://example.org/workload\n');
}

test("the README's commands work in a fresh clone, and the tarball holds only what runs and the manual", async () => {
  const cwd = await freshClone();
  const shell = (line) => mustRun('sh', ['-ec', line], { cwd, env });
  expect(await shell('npm ci && npm run demo -- --once')).toContain('token A is rejected');

  await shell('install -D /dev/null config/verifiers/nimbus/target/built.class');
  const prefix = tempDir();
  const [, install] = /`(npm install [^`]+)`/.exec(sectionOf(readPage('install.md'), 'On Node'));
  // The tarball of an older version must not be taken.
  const older = 'basil-jwks-bridge-0.0.1.tgz';
  await shell(`export npm_config_prefix=${prefix}\ntouch ${older}\n${install}\nrm ${older}`);
  await expectServes(join(prefix, 'bin/basil-jwks-bridge'));

  const files = (await shell('tar tzf *.tgz')).trim().split('\n');
  const runs =
    /^package\/(dist\/.*\.(js|d\.ts)|proto\/.*\.proto|(docs|config)\/.*|package\.json|docker-compose\.yml|[A-Z]+\.md|LICENSE)$/;
  expect(files.filter((file) => !runs.test(file))).toEqual([]);
  expect(files.join()).not.toContain('/target/');
  expect(followLinks(`${prefix}/lib/node_modules/basil-jwks-bridge`).dead).toEqual([]);
  expect(readdirSync(`${prefix}/lib/node_modules/basil-jwks-bridge/config/guards`)).toEqual(
    readdirSync(`${ROOT}config/guards`),
  );
});

const WAYS = blocksOf(readPage('api.md'), 'sh')[0].trim().split('\n');

// The oldest and the newest. The test above has the machine's own npm.
test.each([10, 12])(
  "on npm %d the manual's commands install the tarball and the git URL",
  async (major) => {
    const tools = ['node24', `npm${major}`].map(
      (name) => `${ROOT}.cache/${name}/node_modules/.bin`,
    );
    const options = { env: { ...env, PATH: [...tools, process.env.PATH].join(':') } };
    const clone = await freshClone();
    expect(await mustRun('npm', ['--version'], options)).toMatch(new RegExp(`^${major}\\.`));
    await mustRun('sh', ['-ec', 'npm ci'], { ...options, cwd: clone });
    expect(WAYS).toEqual([
      expect.stringContaining('npm pack'),
      expect.stringContaining('git+file:'),
    ]);
    for (const line of WAYS) {
      const cwd = tempDir();
      writeFileSync(
        join(cwd, 'package.json'),
        '{"type":"module","devDependencies":{"@types/node":"20"}}',
      );
      const { code, stdout, stderr } = await run(
        'sh',
        ['-ec', line.replace('/path/to/clone', clone)],
        { ...options, cwd },
      );
      expect(code, stderr).toBe(0);
      expect(stdout + stderr).not.toContain('EBADENGINE');
      await expectUsable(cwd);
    }

    // The command must work once npm's temporary clone and ours are both gone.
    const [globalInstall] = blocksOf(sectionOf(readPage('install.md'), 'On Node'), 'sh');
    const prefix = tempDir();
    await mustRun('sh', ['-ec', globalInstall.replace('/path/to/clone', clone)], {
      env: { ...options.env, npm_config_prefix: prefix },
      cwd: tempDir(),
    });
    rmSync(clone, { recursive: true });
    await expectServes(join(prefix, 'bin/basil-jwks-bridge'));
  },
);
