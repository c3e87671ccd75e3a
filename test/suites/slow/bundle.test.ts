import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { request } from '../../support/http.js';
import { launch, mustRun, ROOT, serving } from '../../support/processes.js';
import { stopLater, tempDir } from '../../support/setup.js';

const SINGLE_FILE = `${ROOT}dist/basil-jwks-bridge.mjs`;
const manifest = JSON.parse(readFileSync(`${ROOT}package.json`));

test('the single file, alone in a directory, runs every command', async () => {
  const cwd = tempDir();
  copyFileSync(SINGLE_FILE, join(cwd, 'bridge.mjs'));
  const argsOf = (line) => [process.execPath, ['bridge.mjs', ...line.split(' ')], { cwd }];
  const command = (line) => mustRun(...argsOf(line));

  expect(await command('--version')).toBe(`${manifest.version}\n`);
  await stopLater(launch(...argsOf('mock serve --socket m.sock --alg ES256'))).printed(/listening/);
  const flags = '--socket m.sock --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0';
  const { url, admin } = await serving(stopLater(launch(...argsOf(`serve ${flags}`))));
  const token = (await command('mock mint --socket m.sock --audience api')).trim();
  expect(await command(`verify --url ${url} --audience api ${token}`)).toContain('"aud": "api"');
  expect(await command(`check ${flags} --token ${token}`)).toMatch(/^ok +token/m);
  expect(await command('mock rotate --socket m.sock')).toContain('version 2');
  expect(await command(`mock check --socket m.sock --url ${url}`)).toContain('A is rejected');
  expect(String((await request(`${admin}/metrics`)).body)).toContain('keys_published 2');
  expect(await command('demo --once')).toContain('A is rejected');
});

test('the single file has the licence notice of every dependency', () => {
  const text = readFileSync(SINGLE_FILE, 'utf8');
  for (const name of [manifest.name, ...Object.keys(manifest.dependencies), 'protobufjs']) {
    expect(text).toMatch(new RegExp(`^// ==== ${name} .*\n// *\n// +\\S`, 'm'));
  }
});

// The CommonJS dependencies need `require`, as in any ES module that esbuild makes for Node.
const REQUIRE = `const require = (await import('node:module')).createRequire(import.meta.url);`;

test.each([
  ['cjs', 'app.cjs', ''],
  ['esm', 'app.mjs', REQUIRE],
])('esbuild bundles a program that uses the library, as %s', async (format, name, js) => {
  const contents = `
    import { createHandler } from 'basil-jwks-bridge';
    import { startMockBasil } from 'basil-jwks-bridge/mock';
    startMockBasil({ alg: 'ES256' }).then(async (mock) => {
      const handler = await createHandler({ socket: mock.socket });
      console.log(String((await handler.fetch(new Request('http://a/jwks.json'))).status));
      await handler.close();
      await mock.close();
    });`;
  const outfile = join(tempDir(), name);
  const stdin = { contents, resolveDir: ROOT };
  const options = { bundle: true, platform: 'node', format, banner: { js }, outfile };
  expect((await build({ stdin, ...options })).warnings).toEqual([]);
  expect(await mustRun(process.execPath, [outfile], { cwd: '/' })).toBe('200\n');
});
