// What a user feels: each proxy's rate with our guards, as a share of its own rate without them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { freePort, statusOf } from '../../support/http.js';
import { launchNginx } from '../../support/nginx.js';
import { launch } from '../../support/processes.js';
import { EXT_AUTHZ, launchProxy, PROXIES } from '../interop/proxies.js';
import { AS_EXECUTABLE, cleanUp, formOf, own, scratch } from './contenders.js';
import { compare } from './measure.js';
import { markdownTable, whole } from './report.js';
import { ISS, issue } from './verdicts.js';

const without = (pattern) => (text) => ({ [pattern.exec(text)[0]]: '' });
/** The changes that take the guards out of each example. */
const UNGUARDED = {
  nginx: [without(/include .*nginx-server.conf;/), { 'set $basil_site': 'set $spiffe_id' }],
  Traefik: [without(/middlewares: \[.*/)],
  Caddy: [without(/import .*/)],
  HAProxy: [{ 'shop from basil': 'shop' }],
  [EXT_AUTHZ]: [without(/- name: basil-headers.*(?=- name: envoy.filters.http.router)/s)],
};
// This process would have to read each line of that log.
const QUIET = { HAProxy: [without(/log stdout.*/)] };

async function startGate(jwks, name, { command, env }) {
  const [file, listen] = [join(scratch(), 'rules.toml'), `127.0.0.1:${await freePort()}`];
  const shop = { source: name === EXT_AUTHZ ? 'request-line' : 'headers', routes: { '/*': 'api' } };
  const rules = { api: { audience: 'api', allow: [`${ISS}/*`] } };
  writeFileSync(file, stringify({ url: jwks, iss: ISS, listen, sites: { shop }, rules }));
  const args = [...command.slice(1), 'forward-auth', '--config', file];
  await own(launch(command[0], args, { env })).printed(/listening/);
  return `http://${listen}`;
}

async function startService() {
  const address = `127.0.0.1:${await freePort()}`;
  const site = `server { listen ${address}; keepalive_requests 100000000; return 200 ok; }`;
  await own(launchNginx(scratch(), site)).until(() => statusOf(`http://${address}`));
  return `http://${address}`;
}

/** A baseline that is a checkout brings its own examples and guards, and its executable. */
export async function proxiesTable(options) {
  const rows = [];
  for (const name of PROXIES.filter((each) => each.match(options.proxy))) {
    const [{ jwks, file }, service] = [await issue('ES256', 1000), await startService()];
    async function start(form, changes, more) {
      const auth = await startGate(jwks, name, form);
      changes = [...changes, ...(QUIET[name] ?? [])];
      const given = { auth, service, changes, own, folder: scratch(), ...more };
      const { url } = await launchProxy(name, given);
      return { name: form.name, url: `${url}/`, tokenFile: file, sent: 0 };
    }
    const contenders = [
      await start(AS_EXECUTABLE, UNGUARDED[name]),
      await start(AS_EXECUTABLE, []),
    ];
    for (const root of options.baseline) {
      const files = { config: `${root}/config`, guardsIn: `${root}/config/guards` };
      contenders.push(
        await start({ ...formOf(`${root}/dist/basil-jwks-bridge`), name: root }, [], files),
      );
    }
    const [unguarded, ...guarded] = await compare(contenders, { connections: 64 }, options);
    for (const { name: gate, rate, errors } of guarded) {
      const share = (rate / unguarded.rate).toFixed(2);
      rows.push([name, gate, whole(unguarded.rate), whole(rate), share, errors]);
    }
    await cleanUp();
  }
  return markdownTable(['Proxy', 'Gate', 'Unguarded', 'Guarded', 'Share', 'Errors'], rows, 2);
}
