import { copyFileSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'smol-toml';
import { expect, test } from 'vitest';
import { request, statusOf } from '../../support/http.js';
import { blocksOf, followPage, readPage, sectionOf } from '../../support/pages.js';
import { cli, launch, launchCli, ROOT, serving } from '../../support/processes.js';
import { stopLater, tempDir } from '../../support/setup.js';
import { workloadHost } from './public-host.js';
import { stackWith } from './setup.js';
import { BAO_BIN, BASIL_BIN, isolatedEnv } from './stack.js';

test('each command of docs/real-basil.md prints what is shown', async () => {
  const cwd = tempDir();
  for (const name of ['dist', 'config']) symlinkSync(ROOT + name, join(cwd, name));
  symlinkSync(BASIL_BIN, join(cwd, 'basil'));
  symlinkSync(BAO_BIN, join(cwd, 'bao'));
  await followPage(readPage('real-basil.md'), {
    cwd,
    env: { ...isolatedEnv(cwd), PATH: `${cwd}:${process.env.PATH}` },
  });
});

/** A host with a clone's config, on which Basil's socket is where the manual has it. */
async function basilHost() {
  const stack = await stackWith();
  const host = await workloadHost(stack);
  symlinkSync(`${ROOT}config`, join(host.cwd, 'config'));
  host.env.BASIL_SOCKET = undefined;
  await host.shell(`mount -t tmpfs -o mode=755 none /run; mkdir /run/basil
    ln -s ${stack.socket} /run/basil/basil.sock`);
  return host;
}

test('each command of docs/quick-setup.md prints what is shown', async () => {
  await (await basilHost()).follow(readPage('quick-setup.md'));
});

test("the README's config serves its two URLs", async () => {
  const [host, readme] = [await basilHost(), readPage('../README.md')];
  symlinkSync(`${ROOT}dist`, join(host.cwd, 'dist'));
  writeFileSync(join(host.cwd, 'bridge.toml'), blocksOf(readme, 'toml')[0]);
  const [program, ...args] = /`(node .*?)`/.exec(readme)[1].split(' ');
  await host.start(program, args).printed(/listening/);
  const [keys, discovery] = readme.match(/(?<=at `)http:.*(?=`)/g);
  expect(JSON.parse(await host.shell(`curl -sf ${keys}`)).keys).toHaveLength(1);
  expect(JSON.parse(await host.shell(`curl -sf ${discovery}`)).jwks_uri).toBe(keys);
});

test('"Test your own gateway" prints what is shown, with the recipe for Hono', async () => {
  const host = await workloadHost({});
  // The test copy that the page asks for.
  const copy = readFileSync(`${ROOT}config/verifiers/hono/gateway.js`, 'utf8').replace(
    ':8210',
    ':8211',
  );
  writeFileSync(join(host.cwd, 'gateway.mjs'), copy);
  symlinkSync(`${ROOT}node_modules`, join(host.cwd, 'node_modules'));
  host.start(process.execPath, ['gateway.mjs']);
  await host.follow(sectionOf(readPage('verifiers.md'), 'Test your own gateway'));
});

test("the steps for moving from Basil's own listener keep its address and its keys", async () => {
  const [stack, cwd] = [await stackWith(), tempDir()];
  const { jwks, ...agent } = parse(readFileSync(stack.configFile, 'utf8'));
  async function restartBasil(settings) {
    await stack.basil.stop();
    writeFileSync(stack.configFile, stringify(settings));
    const args = ['agent', '--config', stack.configFile];
    stack.basil = launch(BASIL_BIN, args, { env: isolatedEnv(cwd) });
    await stack.basil.until(() => stack.shell('basil health').catch(() => false));
  }
  const url = `${stack.url}/jwks.json`;
  await restartBasil({ ...agent, jwks: { ...jwks, issuer: stack.url } });
  await expect.poll(() => statusOf(url)).toBe(200);
  const before = await request(url);

  copyFileSync(stack.configFile, join(cwd, 'bridge.toml'));
  const steps = sectionOf(readPage('install.md'), "Moving from Basil's own listener");
  const [, check] = /`basil-jwks-bridge (check .*) <its issuer URL>`/.exec(steps);
  expect(await cli([...check.split(' '), stack.url], { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("serves Basil's current bytes"),
  });

  await restartBasil(agent);
  await serving(stopLater(launchCli(['serve', '-c', 'bridge.toml'], { cwd })));
  const { body, headers } = await request(url);
  expect([body, headers.etag]).toEqual([before.body, before.headers.etag]);
});
