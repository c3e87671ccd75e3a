import { chmodSync, chownSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { mintOn } from '../../src/mock/control.js';
import { recipe } from '../support/gateways.js';
import { freePort, request, statusOf } from '../support/http.js';
import { launch, mustRun, ROOT, run, serving } from '../support/processes.js';
import { needsRoot, stopLater, tempDir, tempFile } from '../support/setup.js';
import { buildImage } from './image.js';

const start = (command) => stopLater(launch(...command), 'SIGTERM');

test("the image builds, and the compose file's services work from it", async (context) => {
  needsRoot(context);
  const flags = ['--profile', 'test', 'config'];
  // Debian's, which validates the file against its schema.
  const { services } = parse(await mustRun('/usr/bin/docker-compose', flags, { cwd: ROOT }));
  const { config, inImage } = await buildImage();
  expect(config.User).toBe('1000:1000');
  expect(recipe('basil-jwks-bridge.service', {})).toContain(
    `Environment=${config.Env.find((variable) => variable.startsWith('NODE_OPTIONS='))}\n`,
  );

  // The containers share this machine's network, so their ports move to free ones on loopback.
  const ports = {};
  for (const port of [8080, 8201, 8202, 10000]) ports[port] = await freePort();
  const localise = (text) =>
    text
      .replace(/\b(8080|8201|8202|10000)\b/g, (port) => ports[port])
      .replaceAll('0.0.0.0', '127.0.0.1');
  const localFile = (path) => tempFile(localise(readFileSync(path, 'utf8')), basename(path));
  const sockets = tempDir();
  chownSync(sockets, 1000, 1000);

  function inContainer({ volumes = [] }, words, options = []) {
    const mounts = volumes.flatMap((volume) => {
      const [source, ...rest] = volume.split(':');
      return ['--volume', [source === 'socket' ? sockets : localFile(source), ...rest].join(':')];
    });
    return inImage([...mounts, ...options], words.map(localise));
  }
  const commandOf = (service) =>
    inContainer(service, [...(service.entrypoint ?? config.Entrypoint), ...service.command]);
  const isHealthy = async (service) =>
    (await run(...inContainer(service, service.healthcheck.test.slice(1)))).code === 0;

  const running = [];
  for (const service of [services.mock, services.bridge]) {
    expect(await isHealthy(service)).toBe(false);
    running.push(start(commandOf(service)));
    await running.at(-1).until(() => isHealthy(service));
  }
  expect(await mustRun(...commandOf(services.test))).toContain('token A is rejected');

  await start(commandOf(services.service)).until(() => statusOf(`http://127.0.0.1:${ports[8080]}`));
  // Envoy's image is not ours, so its binary stands in.
  const [source, target] = services.envoy.volumes[0].split(':');
  const args = services.envoy.command.map((word) => (word === target ? localFile(source) : word));
  const gateway = `http://127.0.0.1:${ports[10000]}`;
  await start([`${ROOT}.cache/venv/bin/envoy`, args.slice(1)]).until(() => statusOf(gateway));
  const authorization = `Bearer ${await mintOn(`${sockets}/basil.sock`, 'api')}`;
  expect(await statusOf(gateway)).toBe(401);
  expect(String((await request(gateway, { headers: { authorization } })).body)).toBe(
    'welcome, spiffe://example.org/workload\n',
  );

  // As the manual and the pod run it: a uid that the image does not know, in the socket's group.
  chmodSync(sockets, 0o750);
  chmodSync(`${sockets}/basil.sock`, 0o660);
  const options = [
    '--user',
    '48201:1000',
    '--env',
    'BASIL_JWKS_BRIDGE_SOCKET=/run/basil/basil.sock',
  ];
  const serve = ['node', 'dist/cli/main.js', 'serve', '--listen', '127.0.0.1:0'];
  const { jwks } = await serving(start(inContainer(services.test, serve, options)));
  expect(await statusOf(jwks)).toBe(200);

  await running[0].stop();
  expect(await isHealthy(services.bridge)).toBe(false);
});
