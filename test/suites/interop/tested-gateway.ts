// Points a gateway at the bridge that `test-gateway` is about to start, and then runs the command.
import { writeCertificate } from '../../support/certificates.js';
import { startForwardAuth } from '../../support/forward-auth.js';
import { freePort } from '../../support/http.js';
import { cli } from '../../support/processes.js';
import { tempDir } from '../../support/setup.js';
import { PROXIES } from './proxies.js';
import { startSite } from './site.js';

/** `start` gets the bridge's URL, and gives a page's. The result has each step by its name. */
export async function testGateway(start, { flags = [], hasTls = false, waitSecs = 15 } = {}) {
  const [listen, tls] = [`127.0.0.1:${await freePort()}`, writeCertificate(tempDir())];
  const url = await start(`${hasTls ? 'https' : 'http'}://${listen}`);
  const { stdout } = await cli([
    ...`test-gateway ${url} --json --audience api --listen ${listen} --wait-secs ${waitSecs}`.split(
      ' ',
    ),
    ...(hasTls ? ['--tls-cert-file', tls['cert-file'], '--tls-key-file', tls['key-file']] : []),
    ...flags,
  ]);
  const { steps } = JSON.parse(stdout);
  return {
    ...Object.fromEntries(steps.map(({ name, detail }) => [name, detail])),
    objections: steps.flatMap(({ name, status }) => (status === 'ok' ? [] : `${status} ${name}`)),
  };
}

/** The same for one of the gateways in busy-sites.ts. */
export function testSite(name, context, { site, ...options } = {}) {
  async function start(bridge) {
    const auth = PROXIES.includes(name) && (await startForwardAuth(`${bridge}/jwks.json`)).url;
    const gates = { bridge, secure: bridge, auth };
    return `${(await startSite(name, context, { isBusy: false, gates, ...site })).url}/welcome`;
  }
  return testGateway(start, { hasTls: name.startsWith('Apache'), ...options });
}
