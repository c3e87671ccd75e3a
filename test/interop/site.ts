// A gateway on its recipe, between a client and a service that records what reaches it.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { startBridge } from '../../src/index.js';
import { startMockBasil } from '../../src/mock/index.js';
import { writeCertificate } from '../support/certificates.js';
import { argumentsOf, FORWARD_AUTH_FLAGS } from '../support/forward-auth.js';
import { launchApache, launchEnvoy } from '../support/gateways.js';
import { freePort } from '../support/http.js';
import { launchCli } from '../support/processes.js';
import { needsRoot } from '../support/setup.js';
import { BUSY_SITES } from './busy-sites.js';
import { ADMIN, WEB } from './faults.js';
import { kindOf, launchProxy, NEWEST } from './proxies.js';
import { startService } from './services.js';

export const GATEWAYS = [...Object.keys(BUSY_SITES), ...NEWEST];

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
  const flags = {
    url: `${bridge.url}/jwks.json`,
    ...FORWARD_AUTH_FLAGS,
    allow: [WEB, ADMIN, `${WEB}/*`],
  };
  const auth = launchCli(['forward-auth', ...argumentsOf(flags)]);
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

export async function startSite(name, context, options = {}) {
  const { state = 'up', protocol = 'HTTP', change = {}, isBusy = true } = options;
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
  const service = await startService(protocol, header);
  const { bridge, secure, auth } = await checkersThatAre(state);
  async function startGateway() {
    if (name === 'Envoy') return launchEnvoy(bridge, changes, { service: service.url });
    if (!module) return launchProxy(name, { auth, service: service.url, changes });
    needsRoot(context);
    const address = { '127.0.0.1:8080': new URL(service.url).host };
    return launchApache(secure, module, { changes: [...changes, address] });
  }
  const [web, admin] = [await bearer(WEB), await bearer(ADMIN)];
  const gateway = await startGateway();
  const url = new URL(gateway.url).origin;
  return { url, gateway, service, header, marks, voidsH2cOffer, web, admin };
}
