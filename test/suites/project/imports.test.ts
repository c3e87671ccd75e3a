import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../../support/processes.js';

const SOURCES = readdirSync(`${ROOT}src`, { recursive: true }).filter((name) => /\.ts$/.test(name));

/** The files under src/ and the packages that a file imports, types included. */
function importsOf(file) {
  const text = readFileSync(`${ROOT}src/${file}`, 'utf8');
  return [...text.matchAll(/^(?!\s*[/"]).*(?:from |import[ (])'([^']+)'/gm)].map(([, name]) =>
    name.startsWith('.') ? join(dirname(file), name).replace(/\.js$/, '.ts') : name,
  );
}

/** All that the files in `folder` import, directly or through other files. */
function reachedFrom(folder) {
  const reached = new Set(SOURCES.filter((file) => file.startsWith(folder)));
  for (const file of reached)
    if (SOURCES.includes(file)) for (const name of importsOf(file)) reached.add(name);
  return [...reached];
}

const GRPC = ['@grpc/'];
const HONO = ['hono', '@hono/'];
const HTTP = [...HONO, 'node:http'];
const TOKENS = ['jose', 'verify/'];
const TOP = ['tools/', 'cli/', 'build/', 'index.ts'];

// docs/architecture.md has the same rules in words.
test.each([
  ['common/', [...TOP, ...TOKENS, 'bridge/', 'forward-auth/', 'mock/']],
  ['common/errors/', ['common/system/', 'common/parse/', 'common/log/', 'common/server/']],
  ['common/system/', ['common/parse/', 'common/log/', 'common/server/']],
  ['common/log/', ['common/server/', 'common/workload/']],
  ['common/workload/', ['common/log/', 'common/server/']],
  ['common/server/', ['common/workload/', 'common/daemon/']],
  ['common/parse/', ['node:child_process', 'common/system/', 'common/server/']],
  ['bridge/', [...TOP, ...TOKENS, 'forward-auth/', 'mock/']],
  ['bridge/config/', [...GRPC, ...HTTP, 'bridge/refresh/', 'bridge/routes/']],
  ['bridge/keys/', [...GRPC, ...HTTP, 'node:fs', 'node:net', 'node:timers', 'common/log/']],
  ['bridge/keys/', ['bridge/config/', 'bridge/refresh/', 'bridge/tls/']],
  ['bridge/tls/', [...GRPC, 'bridge/refresh/', 'bridge/routes/']],
  ['bridge/refresh/', [...GRPC, ...HTTP, 'bridge/routes/']],
  ['bridge/routes/', ['node:tls', 'bridge/tls/', 'common/server/listener']],
  ['verify/', [...TOP, ...GRPC, ...HONO, 'bridge/', 'forward-auth/', 'mock/', 'common/server/']],
  ['forward-auth/', [...TOP, ...GRPC, 'bridge/', 'mock/', 'common/workload/']],
  ['mock/', [...TOP, 'bridge/', 'forward-auth/', 'verify/']],
  ['tools/', ['cli/', 'build/', 'forward-auth/']],
  ['cli/serve.ts', [...TOKENS, 'tools/', 'mock/', 'forward-auth/']],
  ['cli/forward-auth.ts', [...GRPC, 'tools/', 'mock/', 'bridge/']],
])('%s knows nothing of %j', (folder, forbidden) => {
  const reached = reachedFrom(folder);
  expect(reached).not.toEqual([]);
  expect(reached.filter((name) => forbidden.some((each) => name.startsWith(each)))).toEqual([]);
});

test('the search finds packages, also behind other files and a dynamic import', () => {
  expect(reachedFrom('cli/main.ts')).toEqual(expect.arrayContaining(['hono', '@grpc/grpc-js']));
});

test('the top of src/ has the parts of the product, and the main suite mirrors it', () => {
  const parts = readdirSync(`${ROOT}src`);
  expect(parts.join(' ')).toBe('bridge build cli common forward-auth index.ts mock tools verify');
  const others = readdirSync(`${ROOT}test`).filter(
    (name) => !parts.includes(name.replace('.test', '')),
  );
  expect(others).toEqual(['suites', 'support', 'vitest.config.ts']);
});
