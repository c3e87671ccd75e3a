// The four proxies that ask forward-auth, on their recipes with other ports and paths.
import { dirname } from 'node:path';
import { startForwardAuth } from '../support/forward-auth.js';
import { plainService, recipe } from '../support/gateways.js';
import { freePort, statusOf } from '../support/http.js';
import { launchNginx } from '../support/nginx.js';
import { launch, ROOT } from '../support/processes.js';
import { serveProcess, stopLater, tempDir, tempFile } from '../support/setup.js';

/** Debian's builds are years old, so these run too. */
const NEWEST_PROGRAMS = {
  'nginx (newest)': `${ROOT}.cache/newest/sbin/nginx`,
  'Caddy (newest)': `${ROOT}.cache/newest/bin/caddy`,
  'HAProxy (newest)': `${ROOT}.cache/haproxy/bin/haproxy`,
};
export const NEWEST = Object.keys(NEWEST_PROGRAMS);
export const kindOf = (name) => name.replace(' (newest)', '');

/** `read` gives the text of the file to run, with the replacements that it is passed. */
const LAUNCHERS = {
  nginx: (read, port, _auth, program) =>
    launchNginx(tempDir(), read({ 'listen 8000': `listen 127.0.0.1:${port}` }), program),
  Traefik: (read, port) =>
    launch(`${ROOT}.cache/traefik/bin/traefik`, [
      `--entrypoints.web.address=127.0.0.1:${port}`,
      `--providers.file.filename=${tempFile(read({}), 'routes.yaml')}`,
      '--accesslog',
      '--global.checknewversion=false',
      '--global.sendanonymoususage=false',
    ]),
  Caddy(read, port, _auth, program = 'caddy') {
    const site = read({ ':8000': `:${port}` });
    const file = tempFile(`{\nadmin off\ndefault_bind 127.0.0.1\n}\n${site}`, 'Caddyfile');
    return launch(program, ['run', '--config', file], { env: { HOME: dirname(file) } });
  },
  HAProxy(read, port, auth, program = '/usr/sbin/haproxy') {
    const script = recipe('verifiers/haproxy/forward-auth.lua', { '127.0.0.1:8220': auth });
    const config = read({
      '/etc/haproxy/forward-auth.lua': tempFile(script, 'forward-auth.lua'),
      ':8000': `127.0.0.1:${port}`,
      // Only root can change its user.
      ...(process.geteuid() !== 0 && { 'user haproxy': '', 'group haproxy': '' }),
    });
    return launch(program, ['-db', '-f', tempFile(config, 'haproxy.cfg')]);
  },
};

export const PROXIES = Object.keys(LAUNCHERS);

const RECIPES = {
  nginx: 'nginx/nginx.conf',
  Traefik: 'traefik/routes.yaml',
  Caddy: 'caddy/Caddyfile',
  HAProxy: 'haproxy/haproxy.cfg',
};

/** `auth` and `service` are URLs, and `changes` is a list of replacements in the file. */
export async function launchProxy(
  name,
  { auth, service, file = RECIPES[kindOf(name)], changes = [] },
) {
  const [port, authHost] = [await freePort(), new URL(auth).host];
  const read = (replacements) =>
    recipe(`verifiers/${file}`, ...changes, replacements).replace(
      /127\.0\.0\.1:(8080|8220|8222)\b/g,
      (_address, usual) => (usual === '8080' ? new URL(service).host : authHost),
    );
  const proxy = stopLater(LAUNCHERS[kindOf(name)](read, port, authHost, NEWEST_PROGRAMS[name]));
  const url = `http://127.0.0.1:${port}`;
  // Two tokens get an answer at once, whatever state forward-auth is in.
  const headers = { authorization: ['a', 'b'] };
  // Traefik answers 404 until it has read its routes.
  await proxy.until(async () => ![0, 404].includes(await statusOf(url, { headers })));
  return Object.assign(proxy, { url });
}

/** A bridge on Basil's socket, forward-auth with `flags`, the proxy and a service. */
export async function startProxy(name, socket, flags) {
  const auth = await startForwardAuth((await serveProcess(socket)).jwks, flags);
  return launchProxy(name, { auth: auth.url, service: await plainService() });
}
