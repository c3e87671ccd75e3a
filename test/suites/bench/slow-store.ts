// Latency when the key store is slow or failing, at a steady rate of requests.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { statusOf } from '../../support/http.js';
import { delayingProxy } from '../live/delaying-proxy.js';
import { HAS_BINARIES, startStack } from '../live/stack.js';
import { onNode, own, startBridgeProcess } from './contenders.js';
import { markdownTable } from './report.js';

const PER_SECOND = 100;
const SECONDS = 10;
const USUAL = { ms: 5 };
const oneIn = (count, odd) => (number) => (number % count === 0 ? odd : USUAL);
const STORES = {
  'All take 200 ms': () => ({ ms: 200 }),
  'All take 1.2 s': () => ({ ms: 1200 }),
  '1 in 20 takes 800 ms': oneIn(20, { ms: 800 }),
  '1 in 100 never answers': oneIn(100, { ms: Number.POSITIVE_INFINITY }),
  '1 in 50 fails': oneIn(50, { ms: 5, fails: true }),
};

/** The requests do not wait for each other. One with no answer after 5 s counts as failed. */
async function steadyLoad(url, countCalls) {
  const agent = new Agent({ keepAlive: true });
  const [startedAt, callsBefore] = [performance.now(), countCalls()];
  async function timed() {
    const sentAt = performance.now();
    const status = await statusOf(url, { agent, signal: AbortSignal.timeout(5000) });
    return { status, ms: performance.now() - sentAt };
  }
  const pending = [];
  while (pending.length < PER_SECOND * SECONDS) {
    pending.push(timed());
    await sleep(Math.max(0, startedAt + (pending.length * 1000) / PER_SECOND - performance.now()));
  }
  const answers = await Promise.all(pending);
  agent.destroy();
  const times = answers.map(({ ms }) => Math.round(ms)).sort((a, b) => a - b);
  const failed = answers.filter(({ status }) => status !== 200).length;
  const callsPerSecond = ((countCalls() - callsBefore) / SECONDS).toFixed(0);
  return [times[times.length * 0.5], times[times.length * 0.99], failed, callsPerSecond];
}

async function bridgeUnderLoad(socket, countCalls, form) {
  const bridge = await startBridgeProcess(socket, {}, {}, form);
  return steadyLoad(bridge.jwks, countCalls).finally(bridge.stop);
}

export async function slowStoreTable() {
  if (!HAS_BINARIES)
    return 'SKIPPED: set BASIL_BIN and BAO_BIN, or run test/suites/live/install.sh';
  const proxy = { plan: () => USUAL, reads: 0 };
  const viaProxy = (url) => delayingProxy(url, proxy, own);
  const stack = own(await startStack([{ name: 'signer', alg: 'RS256' }], {}, viaProxy));
  const reads = () => proxy.reads;
  const rows = [];
  for (const [name, plan] of Object.entries(STORES)) {
    proxy.plan = plan;
    rows.push([name, 'The executable', ...(await bridgeUnderLoad(stack.socket, reads))]);
    rows.push(['', 'On Node', ...(await bridgeUnderLoad(stack.socket, reads, onNode()))]);
    rows.push(['', "Basil's listener", ...(await steadyLoad(`${stack.url}/jwks.json`, reads))]);
  }
  return markdownTable(['Reads', 'Server', 'p50 ms', 'p99 ms', 'Failed', 'Reads/s'], rows, 2);
}
