import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../../support/processes.js';

/** Any part of src/ may import these. Each of them may import only those before it. */
const COMMON = ['errors', 'system', 'parse'];
/** What else each part may import, types included. */
const MAY_IMPORT = {
  log: [],
  keys: [],
  workload: [],
  config: ['log'],
  tls: ['log', 'config'],
  refresh: ['log', 'keys', 'workload', 'config'],
  routes: ['log', 'keys', 'config', 'refresh'],
  server: ['log', 'tls', 'routes'],
  metrics: ['tls', 'refresh', 'routes', 'server'],
  'bridge.ts': ['log', 'workload', 'config', 'tls', 'refresh', 'routes', 'server', 'metrics'],
  verify: ['log', 'keys'],
  'forward-auth': ['log', 'routes', 'server', 'metrics', 'verify'],
  mock: ['workload'],
  check: ['keys', 'workload', 'config', 'tls', 'verify'],
  'test-gateway': ['check', 'mock'],
  'index.ts': ['log', 'config', 'bridge.ts', 'verify'],
  cli: [
    'log',
    'workload',
    'config',
    'tls',
    'bridge.ts',
    'server',
    'verify',
    'forward-auth',
    'mock',
    'check',
    'test-gateway',
    'index.ts',
  ],
  build: [],
};

const partOf = (file) => file.replace(/\.js$/, '.ts').split('/')[0];
const importsOf = (part) =>
  COMMON.includes(part) ? COMMON.slice(0, COMMON.indexOf(part)) : [...COMMON, ...MAY_IMPORT[part]];

test('the table has no cycle, since each part names only earlier ones', () => {
  const parts = Object.keys(MAY_IMPORT);
  for (const [index, part] of parts.entries()) {
    expect(parts.slice(0, index)).toEqual(expect.arrayContaining(MAY_IMPORT[part]));
  }
});

test('imports go one way', () => {
  const files = readdirSync(`${ROOT}src`, { recursive: true }).filter((name) => /\.ts$/.test(name));
  const imports = files.flatMap((file) =>
    [
      ...readFileSync(`${ROOT}src/${file}`, 'utf8').matchAll(/(?:from |import[ (])'(\.[^']+)'/g),
    ].map(([, path]) => [file, join(dirname(file), path)]),
  );
  const isAllowed = ([from, to]) => [partOf(from), ...importsOf(partOf(from))].includes(partOf(to));
  expect(imports.length).toBeGreaterThan(files.length);
  expect(imports.filter((pair) => !isAllowed(pair))).toEqual([]);
});

test('only the entry points lie at the top of src/, and the main suite mirrors it', () => {
  const parts = readdirSync(`${ROOT}src`);
  expect(parts.filter((name) => !COMMON.includes(name) && !(name in MAY_IMPORT))).toEqual([]);
  const others = readdirSync(`${ROOT}test`).filter(
    (name) => !parts.includes(name.replace('.test', '')),
  );
  expect(others).toEqual(['suites', 'support', 'vitest.config.ts']);
});
