// Each proxy's whole site, with the rules of config/forward-auth.toml.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { launchForwardAuth } from '../support/forward-auth.js';
import { recipe } from '../support/gateways.js';
import { freePort, statusOf, tally } from '../support/http.js';
import { mockAndBridge, tempFile } from '../support/setup.js';
import { BUSY_SITES } from './busy-sites.js';
import * as faults from './faults.js';
import { launchProxy } from './proxies.js';
import { startService } from './services.js';

const { WEB, ADMIN, send } = faults;

/** Each has its file, and the change that leaves only the plain spelling of /admin guarded. */
const SITES = {
  nginx: ['nginx/site.conf', { '    ~^([': '#', '    "~*^[': '#' }],
  Traefik: ['traefik/site.yaml', { '(?i)': '' }],
  Caddy: ['caddy/site.Caddyfile', { '\t~^([': '#', '\t~(?i)^[': '#' }],
  HAProxy: ['haproxy/site.cfg', { 'acl admin path -m reg': '#', 'acl admin path -i -m reg': '#' }],
};

/** Two addresses for forward-auth, with an instance on the first. */
async function startChecker() {
  const { mock, bridge } = await mockAndBridge();
  const addresses = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const start = (listen) => {
    const rules = recipe('forward-auth.toml', {
      'https://keys.example.org': `${bridge.url}/jwks.json`,
    });
    return launchForwardAuth({ config: tempFile(rules), listen, 'admin-listen': '127.0.0.1:0' });
  };
  const bearer = async (spiffeId) => `Bearer ${await mock.mint({ audience: 'orders', spiffeId })}`;
  const [web, admin] = [await bearer(WEB), await bearer(ADMIN)];
  return { addresses, start, first: await start(addresses[0]), web, admin };
}

async function startSite(name, { addresses, web, admin }, change = {}) {
  const [service, logFile] = [await startService(), tempFile('', 'access.log')];
  const paths = { '/var/log/nginx/orders.log': logFile, '127.0.0.1:8224': addresses[1] };
  const proxy = await launchProxy(name, {
    auth: `http://${addresses[0]}`,
    service: service.url,
    file: SITES[name][0],
    changes: [name === 'nginx' ? paths : {}, change],
  });
  const log = () => (proxy.stdout + proxy.stderr + readFileSync(logFile, 'utf8')).split('\n');
  const quirks = name === 'Traefik' ? { marks: '-_.', voidsH2cOffer: true } : { marks: '-_.~' };
  return { url: proxy.url, service, log, web, admin, header: 'X-Spiffe-Id', ...quirks };
}

const NAMES = ['admin', 'ADMIN', '%61dmin', '%2561dmin', 'adm%C4%B1n', 'admin;x', 'admin/users'];
const DETOURS = String.raw`
  / // /./ /%2f /%2e/ /\ /%5c /;x/ /%20 /x/../ /x/%2e%2e/ /x/.%2E/ /x/..%2f /x%2f..%2f /x/..;/ /x\..\
  /x/y\..\..\ /x/y%5c..%5c..%5c /x/%252e%252e/ /x//../ /x/y/../../ /x#/../ /healthz/../ /healthz%2f..%2f
  /healthz%3f/../ /healthz#/../ http://app.example.org/ http://app.example.org//`;
const SPELLINGS = [
  ...DETOURS.trim()
    .split(/\s+/)
    .flatMap((detour) => NAMES.map((name) => detour + name)),
  ...[
    '/admin/../healthz',
    '/admin/%2e%2e/healthz',
    '/admin/..%2fx',
    '/admin/../x',
    '/admin?/healthz',
  ],
];

/** Whether a service could read the path as the admin page, however much it decodes and tidies. */
function mayBeAdmin(target) {
  const steps = [
    decodeURIComponent,
    decodeURIComponent,
    (path) => path.replaceAll('\\', '/'),
    (path) => path.replace(/;[^/]*| /g, ''),
  ];
  const readings = [target.replace(/^http:\/\/[^/]*/, '').split('?')[0]];
  for (const step of steps) readings.push(...readings.map((path) => step(path)));
  return readings
    .flatMap((path) => [path, posix.normalize(path)])
    .some((path) => path.toUpperCase().startsWith('/ADMIN'));
}

/** The paths that reached the service, though they may be the admin page or had no token. */
async function pathsThatSlipThrough(site) {
  const slipped = [];
  for (const path of SPELLINGS) {
    const asWeb = await send(site, path, ['Authorization', site.web]);
    const asNobody = await send(site, path);
    slipped.push(
      ...asWeb.reached.map((seen) => seen.path).filter(mayBeAdmin),
      ...asNobody.reached.map((seen) => seen.path).filter((seen) => seen !== '/healthz'),
    );
  }
  return slipped;
}

test.for(Object.keys(SITES))('%s has a public, an ordinary and an admin route', async (name) => {
  const checker = await startChecker();
  const site = await startSite(name, checker);
  /** The status, and then the callers that the service saw. */
  async function outcome(path, token) {
    const { status, reached } = await send(site, path, token ? ['Authorization', token] : []);
    return [status, ...reached.map((seen) => seen.callers())];
  }
  const outcomes = async (path) => [
    await outcome(path),
    await outcome(path, site.web),
    await outcome(path, site.admin),
  ];
  for (const path of ['/healthz', '/healthz?full']) {
    expect(await outcomes(path), path).toEqual(Array(3).fill([200, []]));
  }
  for (const path of [
    '/',
    '/orders/caf%C3%A9',
    '/a/admin?next=/../admin',
    '/healthz/a',
    '/.well-known/a',
  ]) {
    expect(await outcomes(path), path).toEqual([[401], [200, [WEB]], [200, [ADMIN]]]);
  }
  expect(await outcomes('/admin/refused')).toEqual([[401], [403], [200, [ADMIN]]]);
  await expect
    .poll(() => site.log().find((line) => /\/admin\/refused.*\b403\b/.test(line)))
    .toContain(WEB);

  expect(await pathsThatSlipThrough(site)).toEqual([]);
  const control = await startSite(name, checker, SITES[name][1]);
  expect(await pathsThatSlipThrough(control)).not.toEqual([]);

  // Traefik's routers inherit nothing from the file around them.
  const busy = await startSite(name, checker, name === 'Traefik' ? {} : BUSY_SITES[name].busy);
  for (const fault of [
    faults.sharesPages,
    faults.takesNameOnPublicRoute,
    faults.admitsWithoutToken,
    faults.takesNameFromHeader,
    ...(name === 'HAProxy' ? [] : [faults.takesNameFromTrailer]),
    faults.dropsName,
    faults.passesUncheckedToken,
    faults.offersH2c,
    faults.dropsWebSocket,
    faults.refusesLongQuery,
  ]) {
    expect.soft(await fault(busy), fault.name).toEqual([]);
  }

  await checker.first.stop();
  expect(await faults.opensInOutage(busy)).toEqual([]);
  expect(await outcome('/healthz')).toEqual([200, []]);
});

test("nginx's site fails no request while each instance of forward-auth restarts", async () => {
  const checker = await startChecker();
  const instances = [checker.first, await checker.start(checker.addresses[1])];
  const busy = { 'log_format basil': 'proxy_next_upstream off; log_format basil' };
  const sites = [
    await startSite('nginx', checker, busy),
    await startSite('nginx', checker, { ...busy, 'proxy_next_upstream error': '#' }),
  ];
  let isRestarting = true;
  const traffic = sites.map(async ({ url, web }) => {
    const statuses = [];
    const client = async (method) => {
      while (isRestarting)
        statuses.push(await statusOf(url, { method, headers: { authorization: web } }));
    };
    await Promise.all(['GET', 'POST'].map(client));
    return Object.keys(tally(statuses));
  });
  try {
    for (const [at, instance] of instances.entries()) {
      await instance.stop();
      await checker.start(checker.addresses[at]);
    }
  } finally {
    isRestarting = false;
  }
  // The second site is the control, which never asks the backup.
  expect(await Promise.all(traffic)).toEqual([['200'], ['200', '500']]);
});
