// Runs the shipped gateway files, changing only addresses and paths.
import { chmodSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ca, makeCertificate, writeCertificate } from './certificates.js';
import { freePort, request, statusOf } from './http.js';
import { launchNginx } from './nginx.js';
import { launch, ROOT } from './processes.js';
import { httpServer, stopLater, tempDir, tempFile } from './setup.js';

/** `text` after each set of replacements in turn. */
export function changed(text, ...replacements) {
  return replacements.flatMap(Object.entries).reduce((before, [from, to]) => {
    if (!before.includes(from)) throw new Error(`the recipe no longer has ${from}`);
    return before.replaceAll(from, () => to);
  }, text);
}

/** The same for a file in config/. */
export const recipe = (name, ...replacements) =>
  changed(readFileSync(`${ROOT}config/${name}`, 'utf8'), ...replacements);

export const ENVOY = {
  program: `${ROOT}.cache/venv/bin/envoy`,
  flags: ['--disable-hot-restart', '--concurrency', '1'],
};

/** The program, with its `url`, once that answers. */
async function answering(program, url) {
  await stopLater(program, 'SIGTERM').until(() => statusOf(url, { ca }));
  return Object.assign(program, { url });
}

const ready = async (program, url) => (await answering(program, url)).url;
export const startEnvoy = async (...args) => (await launchEnvoy(...args)).url;
export const startApache = async (...args) => (await launchApache(...args)).url;

/** The service behind a gateway, for tests that look only at the status. */
export const plainService = () => httpServer((_request, response) => response.end('welcome'));

/** With `tls`, which has a `ca` and a `name`, the cluster of bridge-over-tls.yaml replaces the plain one. */
export async function launchEnvoy(bridgeUrl, changes = {}, { tls, service } = {}) {
  service ??= await plainService();
  const plainCluster = /^ {4}# Plain HTTP is safe.*/ms.exec(
    recipe('verifiers/envoy/envoy.yaml', {}),
  )[0];
  const secureCluster =
    tls &&
    recipe('verifiers/envoy/bridge-over-tls.yaml', {
      'address: keys.example.org': 'address: 127.0.0.1',
      'keys.example.org': tls.name,
      '/etc/ssl/certs/ca-certificates.crt': tempFile(tls.ca, 'ca.pem'),
    });
  const port = await freePort();
  const config = recipe('verifiers/envoy/envoy.yaml', ...[changes].flat(), {
    [plainCluster]: secureCluster?.replace(/^/gm, '    ') ?? plainCluster,
    '0.0.0.0, port_value: 10000': `127.0.0.1, port_value: ${port}`,
    'port_value: 8210': `port_value: ${new URL(bridgeUrl).port}`,
    'http://127.0.0.1:8210': bridgeUrl,
    'port_value: 8080 ': `port_value: ${new URL(service).port} `,
  });
  const args = ['-c', tempFile(config, 'envoy.yaml'), ...ENVOY.flags];
  return answering(launch(ENVOY.program, args), `http://127.0.0.1:${port}`);
}

const APACHE_RECIPES = { oauth2: 'apache.conf', auth_openidc: 'apache-openidc.conf' };

/** Runs the text of a Node gateway that listens on `port`, with the packages of `project`. */
function runNodeGateway(text, port, project, args = []) {
  const file = tempFile(text, 'gateway.mjs');
  symlinkSync(`${project}node_modules`, join(dirname(file), 'node_modules'));
  return ready(launch(process.execPath, [file, ...args]), `http://127.0.0.1:${port}`);
}

export async function startGatewayJs(jwksUrl, changes = {}) {
  const port = await freePort();
  return runNodeGateway(recipe('verifiers/jose/gateway.js', changes), port, ROOT, [jwksUrl, port]);
}

/** For a gateway whose addresses stand in its text, and whose packages the interop suite installs. */
export async function startNodeGateway(text, bridgeUrl, changes = {}) {
  const port = await freePort();
  const local = changed(text, changes, { 8000: port }, { 'http://127.0.0.1:8210': bridgeUrl });
  return runNodeGateway(local, port, `${ROOT}.cache/node-gateways/`);
}

/** Gives a function that says whether a gateway lets a token through. */
export const gatewayAt =
  (url, otherHeaders = {}) =>
  async (token, rejections = [401, 403]) => {
    const headers = { ...otherHeaders, authorization: `Bearer ${token}` };
    const { status } = await request(url, { ca, headers });
    if (![200, ...rejections].includes(status)) throw new Error(`the gateway answered ${status}`);
    return status === 200;
  };

export async function launchApache(bridgeUrl, module = 'oauth2', { env, changes = {} } = {}) {
  const [directory, port] = [tempDir(), await freePort()];
  // Started by root, its workers run as nobody.
  chmodSync(directory, 0o755);
  writeFileSync(join(directory, 'ca.pem'), ca);
  writeFileSync(join(directory, 'welcome'), 'welcome');
  const modules = ['mpm_event', 'authn_core', 'authz_core', 'headers', module];
  const config = `
    ${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
    ServerName localhost
    Listen 127.0.0.1:${port}
    # With every thread of a process busy, Apache closes kept-alive connections.
    StartServers 1
    ThreadLimit 256
    ThreadsPerChild 256
    MaxRequestWorkers 256
    User #65534
    Group #65534
    DocumentRoot ${directory}
    PidFile httpd.pid
    ErrorLog error.log
    ${recipe(`verifiers/apache/${APACHE_RECIPES[module]}`, ...[changes].flat(), { 'https://keys.example.org:8210': bridgeUrl })}`;
  writeFileSync(join(directory, 'httpd.conf'), config);
  // mod_oauth2 trusts only the system's CA store, so Apache alone sees ours in its place.
  const script = `mount --bind ca.pem /etc/ssl/certs/ca-certificates.crt &&
    exec /usr/sbin/apache2 -d "$PWD" -f httpd.conf -DFOREGROUND`;
  // Detached, since it signals its whole process group when it stops.
  const options = { cwd: directory, env, detached: true };
  const program = launch('unshare', ['--mount', 'sh', '-c', script], options);
  return answering(program, `http://127.0.0.1:${port}/welcome`);
}

export function startNginx(port, bridgeUrls, trusted = ca, changes = {}) {
  const directory = tempDir();
  writeCertificate(directory);
  writeFileSync(join(directory, 'bridge-ca.pem'), trusted);
  const server = (host) => `server ${host} max_fails=0;`;
  const site = recipe('deploy/nginx.conf', changes, {
    [server('192.0.2.11:8210')]: bridgeUrls.map((url) => server(new URL(url).host)).join('\n'),
    'proxy_ssl_name keys.example.org': 'proxy_ssl_name localhost',
    'listen 443': `listen 127.0.0.1:${port}`,
    '/etc/nginx/tls': directory,
  });
  return ready(launchNginx(directory, site), `https://127.0.0.1:${port}/basil`);
}

/** Balances two bridges from `serveProcess`. */
export async function startHaproxy([one, two], trusted = ca, name = 'localhost') {
  const [port, { cert, key }] = [await freePort(), makeCertificate()];
  const server = ({ url, admin }) => `${new URL(url).host} port ${new URL(admin).port}`;
  const config = recipe('deploy/haproxy.cfg', {
    'bind :443': `bind 127.0.0.1:${port}`,
    '/etc/haproxy/keys.example.org.pem': tempFile(cert + key, 'site.pem'),
    '/etc/haproxy/bridge-ca.pem': tempFile(trusted, 'ca.pem'),
    'keys.example.org': name,
    // Only root can change its user.
    ...(process.geteuid() !== 0 && { 'user haproxy': '', 'group haproxy': '' }),
    '192.0.2.11:8210 port 8202': server(one),
    '192.0.2.12:8210 port 8202': server(two),
  });
  const program = launch('/usr/sbin/haproxy', ['-db', '-f', tempFile(config, 'haproxy.cfg')]);
  return answering(program, `https://127.0.0.1:${port}`);
}
