// No Docker engine is assumed, so the services run as local processes.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { mintOn } from '../../src/mock/control.js';
import { freePort, statusOf } from '../support/http.js';
import { launch, mustRun, ROOT, run } from '../support/processes.js';
import { stopLater, tempDir, tempFile } from '../support/setup.js';

const read = (path) => readFileSync(ROOT + path, 'utf8');

test('the services start in order, turn healthy and pass the rotation check', async () => {
  const flags = ['--profile', 'test', 'config'];
  // Debian's, which validates the file against its schema.
  const { services } = parse(await mustRun('/usr/bin/docker-compose', flags, { cwd: ROOT }));
  const entrypoint = JSON.parse(/^ENTRYPOINT (.*)$/m.exec(read('Dockerfile'))[1]);

  const sockets = tempDir();
  const ports = { 8201: await freePort(), 8202: await freePort(), 10000: await freePort() };
  const localise = (text) =>
    text
      .replace(/\b(8201|8202|10000)\b/g, (port) => ports[port])
      .replaceAll('0.0.0.0', '127.0.0.1')
      .replaceAll('/run/basil', sockets);

  function onHost({ volumes }, words) {
    const mounts = volumes.map((volume) => volume.split(':'));
    const [command, ...args] = words.map((word) => {
      const [source] = mounts.find(([, target]) => target === word) ?? [];
      if (!source) return localise(word);
      return tempFile(localise(readFileSync(source, 'utf8')), basename(source));
    });
    const PATH = `${ROOT}.cache/venv/bin:${process.env.PATH}`;
    return [command, args, { cwd: ROOT, env: { PATH } }];
  }
  const commandOf = (service) =>
    onHost(service, [...(service.build ? entrypoint : []), ...service.command]);
  const isHealthy = async (service) =>
    (await run(...onHost(service, service.healthcheck.test.slice(1)))).code === 0;

  const running = [];
  for (const service of [services.mock, services.bridge]) {
    expect(service.volumes.join()).toContain('socket:/run/basil');
    expect(await isHealthy(service)).toBe(false);
    running.push(stopLater(launch(...commandOf(service))));
    await running.at(-1).until(() => isHealthy(service));
  }
  expect(await mustRun(...commandOf(services.test))).toContain('token A is rejected');

  const gateway = `http://127.0.0.1:${ports[10000]}`;
  await stopLater(launch(...commandOf(services.envoy))).until(() => statusOf(gateway));
  const authorization = `Bearer ${await mintOn(`${sockets}/basil.sock`, 'api')}`;
  expect(await statusOf(gateway)).toBe(401);
  expect(await statusOf(gateway, { headers: { authorization } })).toBe(200);

  await running[0].stop();
  expect(await isHealthy(services.bridge)).toBe(false);
});

test("the Dockerfile's steps, run in folders, give a command that works", async () => {
  const stages = [];
  for (const [, verb, rest] of read('Dockerfile').matchAll(/^(FROM|COPY|RUN) (.*)$/gm)) {
    if (verb === 'FROM') stages.push(tempDir());
    const options = { cwd: stages.at(-1) };
    if (verb === 'RUN' && rest.startsWith('npm')) await mustRun('sh', ['-c', rest], options);
    if (verb === 'COPY') {
      const paths = rest.replace('--from=build /app', stages[0]).split(' ');
      const sources = paths.slice(0, -1).map((path) => (path.startsWith('/') ? path : ROOT + path));
      await mustRun('cp', ['-a', ...sources, paths.at(-1)], options);
    }
  }
  const demo = await mustRun('node', ['dist/cli/main.js', 'demo', '--once'], { cwd: stages[1] });
  expect(demo).toContain('token A is rejected');
  expect(read('Dockerfile')).toMatch(/^USER [1-9]/m);
});
