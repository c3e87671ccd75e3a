import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ca } from '../../support/certificates.js';
import { request } from '../../support/http.js';
import { mustRun, ROOT } from '../../support/processes.js';

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** `VmRSS` for resident memory now, `VmHWM` for its peak. */
export function megabytes(pid, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return (Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) * 1024) / 1e6;
}

async function load(contender, { connections, conditional }, seconds) {
  const { url, countCalls, tokenFile, headers = {} } = contender;
  await contender.beforeRound?.();
  const args = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '5s'];
  for (const [name, value] of Object.entries(headers)) args.push('-H', `${name}: ${value}`);
  if (conditional) {
    const { etag } = (await request(url, { ca })).headers;
    args.push('-H', `If-None-Match: ${etag}`);
  }
  const script = tokenFile
    ? [`${ROOT}test/suites/bench/tokens.lua`, url, tokenFile, String(contender.sent)]
    : [`${ROOT}test/suites/bench/report.lua`, url];
  const before = await countCalls?.();
  const output = await mustRun('wrk', [...args, '-s', ...script]);
  // Lets the last calls end, so that they count here and slow nobody else.
  await sleep(200);
  const round = JSON.parse(output.trim().split('\n').at(-1));
  // The next round goes on with the next token.
  if (tokenFile) contender.sent += round.answers + connections;
  const rate = (round.answers - round.refused) / round.seconds;
  return { ...round, rate, calls: (await countCalls?.()) - before };
}

/** Warms each contender up, then runs them in turn, each round starting with the next one. */
export async function compare(contenders, setting, { rounds, seconds }) {
  for (const contender of contenders) {
    do await load(contender, setting, 4);
    while (contender.sent < contender.warmUpWith);
  }
  const samples = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const index = (round + turn) % contenders.length;
      samples[index].push(await load(contenders[index], setting, seconds));
    }
  }
  return contenders.map(({ name, pid }, index) => {
    const all = (field) => samples[index].map((sample) => sample[field]);
    return {
      name,
      rates: all('rate'),
      rate: median(all('rate')),
      p50: median(all('p50')),
      p99: median(all('p99')),
      errors: sum(all('refused')) + sum(all('broken')),
      callsPerRequest: sum(all('calls')) / sum(all('answers')),
      memory: pid && megabytes(pid, 'VmHWM'),
    };
  });
}
