// The image, built with the real npm. test/suites/host/ runs the whole compose file on a Docker engine.
import { chownSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { recipe } from '../../support/gateways.js';
import { privateHost } from '../../support/pages.js';
import { ROOT } from '../../support/processes.js';
import { needsRoot, stopLater, tempDir } from '../../support/setup.js';
import { buildImage } from './image.js';

test("the image builds, and the compose file's commands and health checks work in it", async (context) => {
  needsRoot(context);
  const { services } = parse(readFileSync(`${ROOT}docker-compose.yml`, 'utf8'));
  const { config, inImage } = await buildImage();
  expect(config.User).toBe('48201:48201');
  expect(recipe('deploy/basil-jwks-bridge.service', {})).toContain(
    `Environment=${config.Env.find((variable) => variable.startsWith('NODE_OPTIONS='))}\n`,
  );

  const [host, sockets] = [await privateHost(), tempDir()];
  chownSync(sockets, 48201, 48201);
  function inContainer({ volumes }, words) {
    const mounts = volumes.map((volume) => volume.replace(/^socket/, sockets).replace('./', ROOT));
    return inImage(
      mounts.map((mount) => `--volume=${mount}`),
      words,
    );
  }
  const commandOf = (service) => inContainer(service, [...config.Entrypoint, ...service.command]);
  const isHealthy = async (service) =>
    (await host.run(...inContainer(service, service.healthcheck.test.slice(1)))).code === 0;

  const running = [];
  for (const service of [services.mock, services.bridge]) {
    expect(await isHealthy(service)).toBe(false);
    running.push(stopLater(host.launch(...commandOf(service)), 'SIGTERM'));
    await running.at(-1).until(() => isHealthy(service));
  }
  expect(await host.mustRun(...commandOf(services.test))).toContain('token A is rejected');
  expect(await host.mustRun(...inImage([], ['node', '-p', "fs.statSync('/run/basil').uid"]))).toBe(
    '48201\n',
  );
  const listGuards = "fs.readdirSync('/usr/share/basil-jwks-bridge/guards').join()";
  expect(await host.mustRun(...inImage([], ['node', '-p', listGuards]))).toBe(
    `${readdirSync(`${ROOT}config/guards`)}\n`,
  );

  await running[0].stop();
  expect(await isHealthy(services.bridge)).toBe(false);
});
