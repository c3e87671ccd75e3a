// Whenever forward-auth gives a path a rule, a real framework must pick a route with the same one.
import { Agent } from 'node:http';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { parsePattern } from '../../../src/forward-auth/patterns.js';
import { RouteTable } from '../../../src/forward-auth/route-table.js';
import { makeRule } from '../../../src/forward-auth/rules.js';
import { freePort, request, statusOf } from '../../support/http.js';
import { launch, ROOT } from '../../support/processes.js';
import { SEEDED, stopLater, tempDir } from '../../support/setup.js';
import { ADMIN_SPELLINGS, HONEST_PATHS, ROUTES, words } from '../../support/spellings.js';

const site = (file) => new URL(`frameworks/${file}`, import.meta.url).pathname;
const FRAMEWORKS = {
  Express: [process.execPath, site('express.cjs')],
  Django: [`${ROOT}.cache/venv/bin/python`, site('django_site.py')],
  // Spring's recipe brings Tomcat with it.
  Tomcat: [
    'java',
    '-cp',
    `${ROOT}config/verifiers/spring/target/dependency/*`,
    site('TomcatSite.java'),
  ],
};

const table = new RouteTable();
const ISS = 'spiffe://example.org';
// Here "public" is a rule too. Each has a caller of its own, so that none stands in for another.
const ruleNamed = (name) => makeRule(name, ISS, 'api', new Set([`${ISS}/${name}`]));
const rules = new Map(Object.values(ROUTES).map((name) => [name, ruleNamed(name)]));
for (const [text, name] of Object.entries(ROUTES))
  table.add({ ...parsePattern(text), rule: rules.get(name) });

const piece = fc.constantFrom(
  ...words(String.raw`
    / / / / / admin admin ADMIN %61dmin public public healthz api/v1/tenants/ api/v1/tenants/7/ x
    . .. %2e ; ;x %2f \ %5c %20 %3b %3f %25 + %C3%A9`),
);
const randomPaths = fc
  .sample(fc.array(piece, { minLength: 1, maxLength: 6 }), { ...SEEDED, numRuns: 4000 })
  .map((pieces) => `/${pieces.join('')}`);
const PATHS = [...new Set([...HONEST_PATHS, ...ADMIN_SPELLINGS, ...randomPaths])];

test.for(Object.keys(FRAMEWORKS))('%s reads no admitted path as another route', async (name) => {
  const [[command, ...args], port] = [FRAMEWORKS[name], await freePort()];
  const env = { NODE_PATH: `${ROOT}.cache/express5/node_modules` };
  const url = `http://127.0.0.1:${port}`;
  const server = launch(command, [...args, port], { cwd: tempDir(), env });
  await stopLater(server).until(() => statusOf(url));

  // Django's own server stalls on a connection that is kept.
  const agent = new Agent({ keepAlive: name !== 'Django' });
  onTestFinished(() => agent.destroy());
  const [agreed, misread, hidden] = [[], [], []];
  for (const path of PATHS) {
    const { status, body } = await request(url, { path, agent });
    if (status !== 200) continue;
    const [theirs, ours] = [String(body), table.match('GET', path).rule?.name];
    if (ours) (ours === theirs ? agreed : misread).push(path);
    else if (theirs === 'orders-admin') hidden.push(path);
  }
  expect(misread).toEqual([]);
  expect(agreed.length).toBeGreaterThan(500);
  // The control: it does take some of the refused spellings for an admin page.
  expect(hidden).not.toEqual([]);
});
