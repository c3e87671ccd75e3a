// Clients that keep a site busy while a test does something to it, judged by what reaches the service.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { request, tally } from '../../support/http.js';
import { WEB } from './faults.js';

const BODY = Buffer.alloc(5000);
const KINDS = {
  get: { method: 'GET', hasToken: true },
  post: { method: 'POST', hasToken: true, body: BODY },
  anonymous: { method: 'GET' },
};
const RIGHT = ['get 200', 'post 200', 'anonymous 401'];

/** Each client sends its next request when the last has ended, and never repeats one. */
export function startClients({ url, web, service }, { count = 24, keepAlive = true } = {}) {
  const [agent, outcomes] = [new Agent({ keepAlive }), []];
  let isOn = true;
  onTestFinished(() => {
    isOn = false;
    agent.destroy();
  });
  async function client(_, number) {
    const [kind, { hasToken, ...options }] = Object.entries(KINDS)[number % 3];
    const headers = { host: 'app.example.org', ...(hasToken && { authorization: web }) };
    while (isOn) {
      const signal = AbortSignal.timeout(30_000);
      const { status, code } = await request(`${url}/${kind}`, {
        ...options,
        agent,
        headers,
        signal,
      }).catch((error) => error);
      outcomes.push(`${kind} ${status ?? code}`);
      if (code === 'ECONNREFUSED') return;
    }
  }
  service.take();
  const ended = Promise.all(Array.from({ length: count }, client));
  return {
    /** Waits until there are as many more outcomes as there are clients, twice over. */
    async progress() {
      const goal = outcomes.length + 2 * count;
      while (isOn && outcomes.length < goal) await sleep(10);
    },
    /** Gives what the clients got, and what the service saw. */
    async stop() {
      isOn = false;
      await ended;
      agent.destroy();
      const seen = service.take().map((each) => `${each.path} ${each.callers()} ${each.bodyBytes}`);
      return { outcomes: tally(outcomes), seen: tally(seen) };
    },
  };
}

/** Each request got its right answer, or one of `connectionErrors`, and only those admitted reached the service. */
export function expectAllServed({ outcomes, seen }, connectionErrors = []) {
  const answers = Object.entries(outcomes).filter(
    ([outcome]) => !connectionErrors.includes(outcome.split(' ')[1]),
  );
  expect(Object.fromEntries(answers)).toEqual(
    Object.fromEntries(RIGHT.map((outcome) => [outcome, expect.any(Number)])),
  );
  for (const [kind, bodyBytes] of Object.entries({ get: 0, post: BODY.length })) {
    const isOfKind = ([request]) => request.startsWith(`/${kind} ${WEB} `);
    const arrived = sum(Object.entries(seen).filter(isOfKind));
    // A request whose connection the proxy closes may be on its way already, whole or in part.
    const cutOff = sum(Object.entries(outcomes).filter(([each]) => each.startsWith(`${kind} E`)));
    expect(seen[`/${kind} ${WEB} ${bodyBytes}`]).toBeGreaterThanOrEqual(outcomes[`${kind} 200`]);
    expect(arrived).toBeLessThanOrEqual(outcomes[`${kind} 200`] + cutOff);
  }
  const isAdmitted = (request) =>
    ['get', 'post'].some((kind) => request.startsWith(`/${kind} ${WEB} `));
  expect(Object.keys(seen).filter((request) => !isAdmitted(request))).toEqual([]);
}

const sum = (counts) => counts.reduce((total, [, count]) => total + count, 0);
