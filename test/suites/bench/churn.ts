// Clients open a connection for each request, as Caddy does, while another keeps its own and waits.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { statusOf } from '../../support/http.js';
import { launch, mustRun, ROOT } from '../../support/processes.js';
import {
  AS_EXECUTABLE,
  cleanUp,
  formOf,
  onNode,
  own,
  startBridgeProcess,
  startMock,
} from './contenders.js';
import { megabytes } from './measure.js';
import { markdownTable, whole } from './report.js';
import { ISS, issue } from './verdicts.js';

const SECONDS = 25;

const DAEMONS = {
  async 'forward-auth'({ command, env }) {
    const { jwks, first } = await issue('ES256', 1);
    const flags = `forward-auth --url ${jwks} --iss ${ISS} --audience api --listen 127.0.0.1:0`;
    const program = own(launch(command[0], [...command.slice(1), ...flags.split(' ')], { env }));
    const [, url] = await program.printed(/"url":"(.*?)"/);
    return { program, url, headers: { authorization: `Bearer ${first}` } };
  },
  async 'serve, in watch mode'(form) {
    const { socket } = await startMock(2);
    const program = await startBridgeProcess(socket, { refresh: 'watch' }, {}, form);
    return { program, url: program.jwks, headers: {} };
  },
};

async function measure({ program, url, headers }) {
  const fields = Object.entries({ ...headers, connection: 'close' });
  const flags = fields.flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
  const script = ['-s', `${ROOT}test/suites/bench/report.lua`];
  const load = mustRun('wrk', ['-t1', '-c64', `-d${SECONDS}s`, ...flags, ...script, url]);

  const agent = new Agent({ keepAlive: true });
  let [longestMs, failed] = [0, 0];
  // For a while after the load too, since a backlog may outlast it.
  for (const endsAt = Date.now() + (SECONDS + 3) * 1000; Date.now() < endsAt; await sleep(50)) {
    const askedAt = performance.now();
    const signal = AbortSignal.timeout(15_000);
    if ((await statusOf(url, { agent, headers, signal })) !== 200) failed++;
    longestMs = Math.max(longestMs, performance.now() - askedAt);
  }
  const { answers, refused, broken, seconds } = JSON.parse((await load).trim().split('\n').at(-1));
  const warnings = program.stdout.match(/"level":"warn"/g)?.length ?? 0;
  const peak = megabytes(program.child.pid, 'VmHWM');
  return [answers / seconds, longestMs, peak, failed + refused + broken, warnings].map(whole);
}

export async function churnTable({ baseline }) {
  const rows = [];
  for (const [name, start] of Object.entries(DAEMONS)) {
    for (const form of [AS_EXECUTABLE, onNode(), ...baseline.map(formOf)]) {
      rows.push([name, form.name, ...(await measure(await start(form)).finally(cleanUp))]);
    }
  }
  const figures = ['Requests/s', 'Longest wait in ms', 'Peak MB', 'Failed', 'Warnings'];
  return markdownTable(['', '', ...figures], rows, 2);
}
