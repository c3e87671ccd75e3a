// A million requests through 100 rotations and 20 kills of the mock: npm run soak [-- watch] [node]
import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from '../../support/http.js';
import {
  AS_EXECUTABLE,
  cleanUp,
  onNode,
  scratch,
  script,
  startBridgeProcess,
} from './contenders.js';
import { median, megabytes } from './measure.js';

const REQUESTS = 1_000_000;
const ROTATIONS = 100;
const KILLS = 20;
const CLIENTS = 128;
const GIVE_UP_AT = performance.now() + 30 * 60_000;
const refresh = process.argv.includes('watch') ? 'watch' : 'request';
const form = process.argv.slice(2).includes('node') ? onNode() : AS_EXECUTABLE;
// A push is not instant, so watch mode may lag by this much. Request mode may not lag at all.
const LAG_MS = refresh === 'watch' ? 250 : 0;

const socket = join(scratch(), 'basil.sock');
/** By ETag: the first moment at which we knew that these bytes were out of date. */
const replacedAt = new Map();
let latest = '';
let mock = null;

async function ask(command) {
  mock.stdout = '';
  mock.child.stdin.write(`${command}\n`);
  const [line] = await mock.printed(/.*\n/);
  const state = JSON.parse(line);
  if (state.etag !== latest) {
    if (latest) replacedAt.set(latest, performance.now());
    latest = state.etag;
  }
  return state;
}

async function startMock() {
  mock = script('soak-mock.js', socket);
  await ask('state');
}

async function soak() {
  await startMock();
  const bridge = await startBridgeProcess(socket, { refresh, 'resync-secs': 1 }, {}, form);
  const descriptors = () => readdirSync(`/proc/${bridge.child.pid}/fd`).length;
  await request(bridge.jwks);
  await sleep(500);
  const descriptorsBefore = descriptors();

  const agent = new Agent({ keepAlive: true });
  const counts = { ok: 0, refusedWhileDown: 0, refusedWhileUp: 0, stale: 0, wrong: 0 };
  const seen = new Set();
  let sent = 0;
  let upSince = 0;
  let answeredAt = 0;

  async function client() {
    while (sent < REQUESTS) {
      if (performance.now() > GIVE_UP_AT) throw new Error('the soak took over 30 minutes');
      sent++;
      const sentAt = performance.now();
      const { status, headers, body } = await request(bridge.jwks, { agent });
      if (status === 503) {
        counts[sentAt > upSince + 250 ? 'refusedWhileUp' : 'refusedWhileDown']++;
        // As a verifier would; it also keeps an outage from using up the million.
        await sleep(10);
        continue;
      }
      const etag = `"${createHash('sha256').update(body).digest('hex')}"`;
      seen.add(etag);
      if (sentAt > upSince) answeredAt ||= performance.now();
      if (status !== 200 || headers.etag !== etag) counts.wrong++;
      else if (replacedAt.get(etag) + LAG_MS < sentAt) counts.stale++;
      else counts.ok++;
    }
  }

  const memory = [];
  const recoveries = [];
  let leakedStreams = 0;
  async function disturb() {
    for (let step = 1; step <= ROTATIONS; step++) {
      while (sent < (step * REQUESTS) / (ROTATIONS + 1)) await sleep(5, undefined, { ref: false });
      await ask('rotate');
      memory.push(megabytes(bridge.child.pid, 'VmRSS'));
      if (step % (ROTATIONS / KILLS) !== 2) continue;
      // A stuck call, a slow one, the one that overtakes them, and one whose cancel is on its way.
      leakedStreams += Math.max(0, (await ask('state')).openStreams - 4);
      upSince = Number.POSITIVE_INFINITY;
      await mock.stop('SIGKILL');
      await startMock();
      [upSince, answeredAt] = [performance.now(), 0];
      await mock.until(() => answeredAt);
      recoveries.push(answeredAt - upSince);
    }
  }

  await Promise.all([disturb(), ...Array.from({ length: CLIENTS }, client)]);
  agent.destroy();
  await sleep(500);

  // A body that the mock never had.
  counts.wrong += [...seen].filter((etag) => etag !== latest && !replacedAt.has(etag)).length;
  leakedStreams += (await ask('state')).openStreams - (refresh === 'watch' ? 1 : 0);
  const quarters = [0, 1, 2, 3].map((at) =>
    Math.round(median(memory.slice(at * 25, at * 25 + 25))),
  );
  const leakedDescriptors = descriptors() - descriptorsBefore;
  const slowestRecoveryMs = Math.round(Math.max(...recoveries));
  const report = { ...counts, bodies: seen.size, kills: recoveries.length, slowestRecoveryMs };
  console.log({
    form: form.name,
    refresh,
    ...report,
    leakedStreams,
    leakedDescriptors,
    megabytesByQuarter: quarters,
  });

  const faults = [
    counts.stale,
    counts.wrong,
    counts.refusedWhileUp,
    leakedStreams,
    leakedDescriptors,
  ];
  return (
    faults.every((count) => count <= 0) &&
    slowestRecoveryMs <= 250 &&
    quarters[3] <= quarters[1] * 1.1
  );
}

const passed = await soak().finally(cleanUp);
console.log(passed ? 'passed' : 'FAILED');
process.exitCode = passed ? 0 : 1;
