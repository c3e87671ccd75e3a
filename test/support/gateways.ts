// Runs the shipped gateway files, changing only addresses and paths.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ca, writeCertificate } from './certificates.js';
import { freePort, statusOf } from './http.js';
import { launchNginx } from './nginx.js';
import { launch, ROOT } from './processes.js';
import { stopLater, tempDir, tempFile } from './setup.js';

export function recipe(name, replacements) {
  return Object.entries(replacements).reduce(
    (text, [from, to]) => {
      if (!text.includes(from)) throw new Error(`config/${name} no longer has ${from}`);
      return text.replaceAll(from, to);
    },
    readFileSync(`${ROOT}config/${name}`, 'utf8'),
  );
}

async function ready(program, url) {
  await stopLater(program, 'SIGTERM').until(() => statusOf(url, { ca }));
  return url;
}

export async function startEnvoy(bridgeUrl) {
  const port = await freePort();
  const config = recipe('envoy.yaml', {
    '0.0.0.0, port_value: 10000': `127.0.0.1, port_value: ${port}`,
    'port_value: 8201': `port_value: ${new URL(bridgeUrl).port}`,
    'http://127.0.0.1:8201': bridgeUrl,
  });
  const args = [
    '-c',
    tempFile(config, 'envoy.yaml'),
    '--disable-hot-restart',
    '--concurrency',
    '1',
  ];
  return ready(launch(`${ROOT}.cache/venv/bin/envoy`, args), `http://127.0.0.1:${port}`);
}

export async function startApache(bridgeUrl) {
  const [directory, port] = [tempDir(), await freePort()];
  // Started by root, its workers run as nobody.
  chmodSync(directory, 0o755);
  writeFileSync(join(directory, 'ca.pem'), ca);
  writeFileSync(join(directory, 'welcome'), 'welcome');
  const modules = ['mpm_event', 'authn_core', 'authz_core', 'oauth2'];
  const config = `
    ${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
    ServerName localhost
    Listen 127.0.0.1:${port}
    User #65534
    Group #65534
    DocumentRoot ${directory}
    PidFile httpd.pid
    ErrorLog error.log
    ${recipe('apache.conf', { 'https://keys.example.org:8201': bridgeUrl })}`;
  writeFileSync(join(directory, 'httpd.conf'), config);
  // The module trusts only the system's CA store, so Apache alone sees ours in its place.
  const script = `mount --bind ca.pem /etc/ssl/certs/ca-certificates.crt &&
    exec /usr/sbin/apache2 -d "$PWD" -f httpd.conf -DFOREGROUND`;
  // Detached, since it signals its whole process group when it stops.
  const options = { cwd: directory, detached: true };
  const program = launch('unshare', ['--mount', 'sh', '-c', script], options);
  return ready(program, `http://127.0.0.1:${port}/welcome`);
}

export function startNginx(port, bridgeUrls) {
  const directory = tempDir();
  writeCertificate(directory);
  const server = (host) => `server ${host} max_fails=0;`;
  const site = recipe('nginx.conf', {
    [server('127.0.0.1:8201')]: bridgeUrls.map((url) => server(new URL(url).host)).join('\n'),
    'listen 443': `listen 127.0.0.1:${port}`,
    '/etc/nginx/tls': directory,
  });
  return ready(launchNginx(directory, site), `https://127.0.0.1:${port}/basil`);
}
