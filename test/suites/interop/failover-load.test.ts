// Part of the gateways' soak: the first forward-auth freezes or dies under a steady load.
import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { freePort, statusOf, tally } from '../../support/http.js';
import { launchNginx } from '../../support/nginx.js';
import { skipAloud, stopLater, tempDir } from '../../support/setup.js';
import { WEB } from './faults.js';
import { NEWEST, PROXIES } from './proxies.js';
import { startGate, startSite } from './site.js';

const REQUESTS_PER_SEC = 700;
const FAULT_MS = 15_000;
const CALM_MS = 2000;

/** Sends at its rate however slow the answers are, as many independent clients would. */
async function sendSteadily({ url, web }, forMs) {
  const agent = new Agent({ keepAlive: true, maxFreeSockets: 10_000 });
  const [answers, startedAt] = [[], performance.now()];
  for (let elapsedMs = 0; elapsedMs < forMs; elapsedMs = performance.now() - startedAt) {
    while (answers.length < (elapsedMs / 1000) * REQUESTS_PER_SEC) {
      const [kind, token] = answers.length % 20 ? ['good', { authorization: web }] : ['none', {}];
      const headers = { host: 'app.example.org', ...token };
      const options = { agent, headers, signal: AbortSignal.timeout(15_000) };
      answers.push(statusOf(`${url}/${kind}`, options).then((status) => `${kind} ${status}`));
    }
    await sleep(10);
  }
  return tally(await Promise.all(answers).finally(() => agent.destroy()));
}

/** A service in this process could not accept connections fast enough beside the load. */
async function startLoggingService() {
  const [directory, address] = [tempDir(), `127.0.0.1:${await freePort()}`];
  const site = `log_format seen '$uri $http_x_spiffe_id';
    server { listen ${address} backlog=4096; access_log seen.log seen; return 200; }`;
  await stopLater(launchNginx(directory, site)).until(() => statusOf(`http://${address}/up`));
  const lines = () => readFileSync(`${directory}/seen.log`, 'utf8').trim().split('\n').slice(1);
  return { url: `http://${address}`, lines };
}

describe.each([...PROXIES, ...NEWEST])('%s', (name) => {
  test.for(['SIGSTOP', 'SIGKILL'])('loses no request to a %s', async (signal, context) => {
    if (!process.env.LOAD_SECONDS) skipAloud(context, 'a test of npm run soak:gateways');
    const [first, backup] = await Promise.all([startGate(), startGate()]);
    const gates = { auth: first.url, backup: backup.url };
    const service = await startLoggingService();
    const site = await startSite(name, context, { isBusy: false, gates, service });

    const load = sendSteadily(site, CALM_MS + FAULT_MS + CALM_MS);
    await sleep(CALM_MS);
    first.child.kill(signal);
    await sleep(FAULT_MS);
    first.child.kill('SIGCONT');
    const outcomes = await load;
    console.log(name, signal, outcomes);

    expect(outcomes).toEqual({ 'good 200': expect.any(Number), 'none 401': expect.any(Number) });
    expect(tally(service.lines())).toEqual({ [`/good ${WEB}`]: outcomes['good 200'] });
  });
});
