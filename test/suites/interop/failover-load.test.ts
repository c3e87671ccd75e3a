// Part of the gateways' soak: the first forward-auth freezes or dies under a steady load.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { statusOf, tally } from '../../support/http.js';
import { skipAloud } from '../../support/setup.js';
import { WEB } from './faults.js';
import { PROXIES } from './proxies.js';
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

describe.each(PROXIES)('%s', (name) => {
  test.for(['SIGSTOP', 'SIGKILL'])('loses no request to a %s', async (signal, context) => {
    if (!process.env.LOAD_SECONDS) skipAloud(context, 'a test of npm run soak:gateways');
    const [first, backup] = await Promise.all([startGate(), startGate()]);
    const gates = { auth: first.url, backup: backup.url };
    const site = await startSite(name, context, { isBusy: false, gates });

    const load = sendSteadily(site, CALM_MS + FAULT_MS + CALM_MS);
    await sleep(CALM_MS);
    first.child.kill(signal);
    await sleep(FAULT_MS);
    first.child.kill('SIGCONT');
    const outcomes = await load;
    console.log(name, signal, outcomes);

    expect(outcomes).toEqual({ 'good 200': expect.any(Number), 'none 401': expect.any(Number) });
    const seen = site.service.take().map(({ path, callers }) => `${path} ${callers()}`);
    expect(tally(seen)).toEqual({ [`/good ${WEB}`]: outcomes['good 200'] });
  });
});
