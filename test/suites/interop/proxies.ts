// The proxies that ask forward-auth, on their examples and guards with other ports and paths.
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { startForwardAuth } from '../../support/forward-auth.js';
import { changed, ENVOY, plainService } from '../../support/gateways.js';
import { freePort, request } from '../../support/http.js';
import { launchNginx, NGINX } from '../../support/nginx.js';
import { launch, ROOT } from '../../support/processes.js';
import { serveProcess, stopLater, tempDir } from '../../support/setup.js';

export const EXT_AUTHZ = 'Envoy with ext_authz';

/** Debian's builds are years old, so these run too. */
const NEWEST_PROGRAMS = {
  'nginx (newest)': `${ROOT}.cache/newest/sbin/nginx`,
  'Caddy (newest)': `${ROOT}.cache/newest/bin/caddy`,
  'HAProxy (newest)': `${ROOT}.cache/haproxy/bin/haproxy`,
};
export const NEWEST = Object.keys(NEWEST_PROGRAMS);
export const kindOf = (name) => name.replace(' (newest)', '');

/** nginx reloads and stops gracefully only with a master, which `launchNginx` turns off. */
function launchNginxMaster(folder, program = NGINX) {
  const config = `daemon off; pid nginx.pid; error_log stderr notice; ${process.geteuid() === 0 ? 'user root;' : ''}
    events {}
    http {
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`).join('')}
      access_log off;
      include nginx.conf;
    }`;
  writeFileSync(join(folder, 'main.conf'), config);
  return launch(program, ['-p', folder, '-c', 'main.conf', '-e', 'stderr']);
}

/** `local` moves the example to loopback. `start` gets the folder that has it and its guards. */
const KINDS = {
  nginx: {
    example: 'nginx/nginx.conf',
    local: (port) => ({ 'listen 8000': `listen 127.0.0.1:${port}`, '/var/log/nginx/': '' }),
    start: (folder, { program, hasMaster }) =>
      hasMaster
        ? launchNginxMaster(folder, program)
        : launchNginx(mkdtempSync(`${folder}/run-`), `include ${folder}/nginx.conf;`, program),
  },
  Traefik: {
    example: 'traefik/routes.yaml',
    local: () => ({}),
    start: (folder, { port, flags }) =>
      launch(`${ROOT}.cache/traefik/bin/traefik`, [
        `--providers.file.directory=${folder}`,
        `--entrypoints.web.address=127.0.0.1:${port}`,
        ...readFileSync(`${folder}/routes.yaml`, 'utf8').match(/--entrypoints\.basil\S+/g),
        // As behind a load balancer, where a client's own X-Forwarded-Uri gets this far.
        '--entrypoints.web.forwardedheaders.insecure',
        '--global.checknewversion=false',
        '--global.sendanonymoususage=false',
        ...flags,
      ]),
  },
  Caddy: {
    example: 'caddy/Caddyfile',
    local: (port, { admin = 'off' }) => ({
      ':8000': `:${port}`,
      '# Caddy, admitting': `{\nadmin ${admin}\ndefault_bind 127.0.0.1\nservers {\nprotocols h1 h2c h2\n}\n}\n#`,
    }),
    start: (folder, { program = 'caddy' }) =>
      launch(program, ['run', '--config', `${folder}/Caddyfile`], { env: { HOME: folder } }),
  },
  HAProxy: {
    example: 'haproxy/haproxy.cfg',
    local: (port) => ({
      ':8000': `127.0.0.1:${port}`,
      // Only root can change its user.
      ...(process.geteuid() !== 0 && { 'user haproxy': '', 'group haproxy': '' }),
    }),
    // The guards have the same name as the example.
    savedAs: 'own.cfg',
    start: (folder, { program = '/usr/sbin/haproxy', env }) =>
      launch(program, ['-db', '-f', `${folder}/haproxy.cfg`, '-f', `${folder}/own.cfg`], { env }),
  },
  [EXT_AUTHZ]: {
    example: 'envoy/ext-authz.yaml',
    local: (port) => ({ '0.0.0.0, port_value: 8000': `127.0.0.1, port_value: ${port}` }),
    start: (folder) => launch(ENVOY.program, ['-c', `${folder}/ext-authz.yaml`, ...ENVOY.flags]),
  },
};

export const PROXIES = Object.keys(KINDS);

/**
 * `auth`, `backup` and `service` are URLs. `changes` is a list of replacements, each of which is
 * made in the example and in its guards. A function among them makes one from the example's text.
 * `config` is the folder that has the example. The benchmark is no test, so it gives `own` and `folder`.
 * `flags`, `env`, `admin` and `hasMaster` are for the kinds that take them.
 */
export async function launchProxy(name, options) {
  const { auth, backup, service, changes = [], own = stopLater, folder = tempDir() } = options;
  const { config = `${ROOT}config`, guardsIn = `${ROOT}config/guards` } = options;
  const { example, savedAs = basename(example), local, start } = KINDS[kindOf(name)];
  const guards = readdirSync(guardsIn).filter((file) => file.startsWith(example.split('/')[0]));
  const texts = [
    `${config}/verifiers/${example}`,
    ...guards.map((file) => `${guardsIn}/${file}`),
  ].map((path) => readFileSync(path, 'utf8'));
  const [port, hop] = [await freePort(), await freePort()];
  const portOf = (url) => new URL(url).port;
  // Nothing listens on port 1.
  const ports = { 8080: portOf(service), 8222: portOf(auth), 8224: backup ? portOf(backup) : 1 };
  const replacements = changes
    .flat()
    .map((each) => (typeof each === 'function' ? each(texts[0]) : each));
  const files = changed(texts.join('\0'), ...replacements, local(port, options))
    .replace(/\b(8080|8222|8224|8226)\b/g, (usual) => ports[usual] ?? hop)
    .replaceAll('/usr/share/basil-jwks-bridge/guards', folder)
    .split('\0');
  for (const [at, file] of [savedAs, ...guards].entries())
    writeFileSync(join(folder, file), files[at]);

  const proxy = own(start(folder, { port, program: NEWEST_PROGRAMS[name], flags: [], ...options }));
  const url = `http://127.0.0.1:${port}`;
  // With no token, the answer does not wait for keys. Traefik gives 404 until it has its routes.
  const headers = { host: 'app.example.org' };
  const isUp = () =>
    request(url, { headers }).then(
      ({ status }) => status !== 404,
      // A port that speaks only HTTP/2.
      ({ code }) => code.startsWith('HPE_'),
    );
  await proxy.until(isUp);
  return Object.assign(proxy, { url, folder });
}

/** A bridge on Basil's socket, forward-auth with `flags`, the proxy and a service. */
export async function startProxy(name, socket, flags) {
  const auth = await startForwardAuth((await serveProcess(socket)).jwks, flags);
  return launchProxy(name, { auth: auth.url, service: await plainService() });
}
