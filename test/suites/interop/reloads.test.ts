// Each proxy's own reload and graceful stop, under load and with the guards in place.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { launch, mustRun } from '../../support/processes.js';
import { stopLater, tempSocket } from '../../support/setup.js';
import { expectAllServed, startClients } from './clients.js';
import { EXT_AUTHZ, kindOf, NEWEST, PROXIES } from './proxies.js';
import { startSite } from './site.js';

// With or without guards, a proxy may close a kept connection just as a request is sent on it.
const CLOSED = ['ECONNRESET', 'EPIPE'];

const count = (text, pattern) => text.match(pattern)?.length ?? 0;
/** Does `action`, and waits for the proxy to print `pattern` once more. */
async function logged(proxy, pattern, action) {
  const times = () => count(proxy.stdout + proxy.stderr, pattern);
  const before = times();
  action();
  await proxy.until(() => times() > before);
}

/** Changes a guard as an upgrade does, by a rename. */
function upgrade({ folder }, file, change = (text) => text) {
  writeFileSync(`${folder}/new`, change(readFileSync(`${folder}/${file}`, 'utf8')));
  renameSync(`${folder}/new`, `${folder}/${file}`);
}
// A proxy skips a file whose settings are the same.
const addOne = (pattern) => (text) => text.replace(pattern, (number) => Number(number) + 1);

/** `proxy` and `change` prepare it for `reload`, which gives the new process if there is one. */
const KINDS = {
  nginx: () => ({
    proxy: { hasMaster: true },
    reload: (proxy) => logged(proxy, /start worker processes/g, () => proxy.child.kill('SIGHUP')),
    stopSignal: 'SIGQUIT',
  }),
  HAProxy: (socket) => ({
    change: {
      '# It starts as root': `stats socket ${socket} level admin expose-fd listeners\n#`,
      'timeout client 30s': 'timeout client 30s\noption idle-close-on-response',
    },
    // As its master does it: a new process takes over the listeners, and the old one must end.
    async reload({ child, exited }) {
      const args = child.spawnargs
        .slice(1)
        .join(' ')
        .replace(/ -x .*/, '');
      const next = stopLater(
        launch(child.spawnfile, `${args} -x ${socket} -sf ${child.pid}`.split(' ')),
      );
      expect((await exited).code).toBe(0);
      return next;
    },
    reloads: 10,
    // With that option it closes a connection only after an answer.
    closed: [],
    stopSignal: 'SIGUSR1',
  }),
  Caddy: (socket) => ({
    proxy: { admin: `unix/${socket}` },
    async reload({ child, folder }) {
      await mustRun(child.spawnfile, ['reload', '--force', '--config', `${folder}/Caddyfile`], {
        env: { HOME: folder },
      });
    },
    stopSignal: 'SIGTERM',
  }),
  Traefik: () => ({
    proxy: {
      flags: [
        '--log.level=debug',
        '--providers.providersthrottleduration=10ms',
        // Requests then still come while it stops.
        '--entrypoints.web.transport.lifecycle.requestacceptgracetimeout=300ms',
      ],
    },
    reload: (proxy) =>
      logged(proxy, /Configuration received.*providerName.*file/g, () =>
        upgrade(proxy, 'traefik.yaml', addOne(/(?<=maxIdleConnsPerHost: )\d+/)),
      ),
    stopSignal: 'SIGTERM',
  }),
  // No signal stops it gracefully. If the cluster's settings change, it fails the checks in flight.
  [EXT_AUTHZ]: () => ({
    closed: [],
    reload: (proxy) =>
      logged(proxy, /added\/updated \d cluster/g, () => {
        upgrade(proxy, 'envoy-check.yaml', addOne(/(?<=timeout: )\d+/));
        upgrade(proxy, 'envoy-headers.yaml');
        upgrade(proxy, 'envoy-cluster.yaml');
      }),
  }),
};

test.for([...PROXIES, ...NEWEST])(
  'the guards of %s fail no request in a reload or a graceful stop',
  async (name, context) => {
    const {
      reload,
      reloads = 3,
      stopSignal,
      closed = CLOSED,
      change,
      proxy,
    } = KINDS[kindOf(name)](tempSocket());
    // SIGKILL would leave the workers of nginx running.
    const own = (program) => stopLater(program, 'SIGTERM');
    const site = await startSite(name, context, {
      isBusy: false,
      change,
      proxy: { ...proxy, own },
    });
    let { gateway } = site;

    const duringReloads = startClients(site);
    for (let done = 0; done < reloads; done++) {
      await duringReloads.progress();
      gateway = (await reload(gateway)) ?? gateway;
    }
    await duringReloads.progress();
    expectAllServed(await duringReloads.stop(), closed);
    if (!stopSignal) return;

    const duringStop = startClients(site);
    await duringStop.progress();
    expect((await gateway.stop(stopSignal)).code).toBe(0);
    expectAllServed(await duringStop.stop(), [...CLOSED, 'ECONNREFUSED']);
  },
);
