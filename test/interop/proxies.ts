// The four proxies that ask forward-auth, on their recipes with other ports and paths.
import { dirname } from 'node:path';
import { startForwardAuth } from '../support/forward-auth.js';
import { echoService, recipe } from '../support/gateways.js';
import { freePort, statusOf } from '../support/http.js';
import { launchNginx } from '../support/nginx.js';
import { launch, ROOT } from '../support/processes.js';
import { serveProcess, stopLater, tempDir, tempFile } from '../support/setup.js';

const [SERVICE, AUTH] = ['127.0.0.1:8080', '127.0.0.1:8220'];

const LAUNCHERS = {
  nginx(listen, service, auth) {
    const changes = { 'listen 8000': `listen ${listen}`, [SERVICE]: service, [AUTH]: auth };
    // The worse of the two settings that a user's nginx may have.
    return launchNginx(
      tempDir(),
      `underscores_in_headers on; ${recipe('verifiers/nginx/nginx.conf', changes)}`,
    );
  },
  Traefik(listen, service, auth) {
    const routes = recipe('verifiers/traefik/routes.yaml', { [SERVICE]: service, [AUTH]: auth });
    return launch(`${ROOT}.cache/traefik/bin/traefik`, [
      `--entrypoints.web.address=${listen}`,
      `--providers.file.filename=${tempFile(routes, 'routes.yaml')}`,
      '--global.checknewversion=false',
      '--global.sendanonymoususage=false',
    ]);
  },
  Caddy(listen, service, auth) {
    const site = recipe('verifiers/caddy/Caddyfile', {
      ':8000': `:${listen.split(':')[1]}`,
      [SERVICE]: service,
      [AUTH]: auth,
    });
    const file = tempFile(`{\nadmin off\ndefault_bind 127.0.0.1\n}\n${site}`, 'Caddyfile');
    return launch('caddy', ['run', '--config', file], { env: { HOME: dirname(file) } });
  },
  HAProxy(listen, service, auth) {
    const script = tempFile(
      recipe('verifiers/haproxy/forward-auth.lua', { [AUTH]: auth }),
      'a.lua',
    );
    const config = recipe('verifiers/haproxy/haproxy.cfg', {
      '/etc/haproxy/forward-auth.lua': script,
      ':8000': listen,
      [SERVICE]: service,
      // Only root can change its user.
      ...(process.geteuid() !== 0 && { 'user haproxy': '', 'group haproxy': '' }),
    });
    return launch('/usr/sbin/haproxy', ['-db', '-f', tempFile(config, 'haproxy.cfg')]);
  },
};

export const PROXIES = Object.keys(LAUNCHERS);

/** A bridge on Basil's socket, forward-auth with `flags`, the proxy and a service. */
export async function startProxy(name, socket, flags) {
  const auth = await startForwardAuth((await serveProcess(socket)).jwks, flags);
  const [listen, service] = [`127.0.0.1:${await freePort()}`, await echoService()];
  const proxy = LAUNCHERS[name](listen, new URL(service).host, new URL(auth.url).host);
  // Traefik answers 404 until it has read its routes.
  await stopLater(proxy, 'SIGKILL').until(async () => (await statusOf(`http://${listen}`)) === 401);
  return { url: `http://${listen}`, auth };
}
