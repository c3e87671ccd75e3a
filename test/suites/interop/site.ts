// A gateway on its recipe, between a client and a service that records what reaches it.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { stringify } from 'smol-toml';
import { afterAll, beforeAll } from 'vitest';
import { startBridge } from '../../../src/index.js';
import { startMockBasil } from '../../../src/mock/index.js';
import { writeCertificate } from '../../support/certificates.js';
import { launchForwardAuth } from '../../support/forward-auth.js';
import { launchApache, launchEnvoy } from '../../support/gateways.js';
import { freePort } from '../../support/http.js';
import { launchCli } from '../../support/processes.js';
import { needsRoot, serveProcess, tempFile } from '../../support/setup.js';
import { ROUTES } from '../../support/spellings.js';
import { BUSY_SITES } from './busy-sites.js';
import { ADMIN, WEB } from './faults.js';
import { EXT_AUTHZ, kindOf, launchProxy, NEWEST } from './proxies.js';
import { startService } from './services.js';

export const GATEWAYS = [...Object.keys(BUSY_SITES), ...NEWEST];

const rule = (...allow) => ({ audience: 'api', allow });
const BILLING = { '/*': 'billing' };

/** Envoy asks in another way, so it has sites of its own. */
const rulesFor = (url) =>
  stringify({
    url,
    iss: 'spiffe://example.org',
    listen: '127.0.0.1:0',
    sites: {
      shop: { routes: ROUTES },
      bills: { routes: BILLING },
      'envoy-shop': { source: 'request-line', routes: ROUTES },
      'envoy-bills': { source: 'request-line', routes: BILLING },
    },
    rules: {
      orders: rule(WEB, ADMIN, `${WEB}/*`),
      'orders-admin': rule(ADMIN),
      'orders-write': rule(WEB),
      billing: { audience: 'billing', allow: [ADMIN] },
    },
  });

// All tests share these, since starting them takes longer than most tests do.
const checkers = {};
const stops = [];
let mock = {};

/** What each kind of gateway asks: the bridge, the bridge over TLS, or forward-auth. */
async function startCheckers(socket, tls) {
  const [bridge, secure] = await Promise.all(
    [{}, { tls }].map((jwks) =>
      startBridge({ socket, jwks: { listen: '127.0.0.1:0', ...jwks } }, { log: () => {} }),
    ),
  );
  const config = join(dirname(tls['cert-file']), `${basename(socket)}.toml`);
  writeFileSync(config, rulesFor(`${bridge.url}/jwks.json`));
  const auth = launchCli(['forward-auth', '--config', config]);
  stops.push(bridge.close, secure.close, () => auth.stop('SIGKILL'));
  const [line] = await auth.printed(/^.*"msg":"listening".*\n/m);
  return { bridge: bridge.url, secure: secure.url, auth: JSON.parse(line).url };
}

beforeAll(async () => {
  const directory = mkdtempSync(join(tmpdir(), 'bridge-'));
  mock = await startMockBasil({ alg: 'ES256' });
  stops.push(mock.close, () => rmSync(directory, { recursive: true }));
  const tls = writeCertificate(directory);
  [checkers.up, checkers['without keys']] = await Promise.all(
    [mock.socket, join(directory, 'absent.sock')].map((socket) => startCheckers(socket, tls)),
  );
});
afterAll(() => Promise.all(stops.map((stop) => stop())));

async function checkersThatAre(state) {
  const nowhere = `127.0.0.1:${await freePort()}`;
  const [bridge, secure] = [`http://${nowhere}`, `https://${nowhere}`];
  return state === 'down' ? { bridge, secure, auth: bridge } : checkers[state];
}

export const bearer = async (spiffeId, audience = 'api') =>
  `Bearer ${await mock.mint({ audience, spiffeId })}`;

/** The URL of the forward-auth that all tests share. */
export const sharedGate = (state = 'up') => checkers[state].auth;

export const startBridgeProcess = () => serveProcess(mock.socket);

export async function startGate(flags) {
  const config = tempFile(rulesFor(`${checkers.up.bridge}/jwks.json`));
  return launchForwardAuth({ config, ...flags });
}

/**
 * `gates` replaces the URLs `auth` and `backup` of forward-auth, or `bridge` and `secure`.
 * `proxy` has more options for `launchProxy`.
 */
export async function startSite(name, context, options = {}) {
  const { state = 'up', protocol = 'HTTP', change = {}, isBusy = true, gates, proxy } = options;
  const {
    busy,
    alone = {},
    protocols,
    module,
    header = 'X-Spiffe-Id',
    marks = '-_.~',
    voidsH2cOffer,
  } = BUSY_SITES[kindOf(name)];
  const changes = [isBusy ? busy : alone, protocols[protocol] ?? {}, change];
  if (name === EXT_AUTHZ) changes.push({ 'path_prefix: /': 'path_prefix: /envoy-' });
  const service = options.service ?? (await startService(protocol, header));
  const { bridge, secure, auth, backup } = { ...(await checkersThatAre(state)), ...gates };
  async function startGateway() {
    if (name === 'Envoy') return launchEnvoy(bridge, changes, { service: service.url });
    if (!module)
      return launchProxy(name, { auth, backup, service: service.url, changes, ...proxy });
    needsRoot(context);
    const address = { '127.0.0.1:8080': new URL(service.url).host };
    return launchApache(secure, module, { changes: [...changes, address] });
  }
  const [web, admin] = [await bearer(WEB), await bearer(ADMIN)];
  const gateway = await startGateway();
  const url = new URL(gateway.url).origin;
  return { url, gateway, service, header, marks, voidsH2cOffer, web, admin };
}
