import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// These are slow or need more than Node, so each has a command of its own.
const SUITES = ['slow', 'interop', 'deploy', 'live', 'host'];
const SUITE_TIMEOUT_MS = 300_000;

// Most tests wait on sockets and timers, so more files than cores can run at once.
const QUICK = { testTimeout: 60_000, maxWorkers: 8, isolate: false };

// What drives the command from outside, and so can run on the executable too.
const FROM_OUTSIDE = [
  'test/{cli,forward-auth,suites/executable,tools/check}/*.test.ts',
  'test/{bridge/{keys,routes,tls},common/{server,workload}}/*.test.ts',
  'test/bridge/metrics.test.ts',
  'test/tools/test-gateway/command.test.ts',
  'test/verify/{proxy,verify}.test.ts',
  'test/bridge/refresh/{key-state,outages,request-source,watch-source}.test.ts',
  'test/suites/slow/long-waits.test.ts',
  'test/suites/deploy/{confined,moving-bridge,terminal}.test.ts',
];
// These fill the limits or need a real Basil. Beside many other files, they starve and time out.
const HEAVY_FROM_OUTSIDE = [
  'test/suites/slow/{limits,many-calls}.test.ts',
  'test/suites/live/{busy-clients,verifiers}.test.ts',
];

// The main suite gives each property a short run, and the slow suite runs these files again in full.
const WITH_PROPERTIES = [
  'test/bridge/{keys/check-bundle,refresh/{old-keys,request-source,scheduling},routes/public}.test.ts',
  'test/{common/server/fuzz,forward-auth/{route-conflicts,route-table,rules},verify/verifier}.test.ts',
];

export default defineConfig({
  test: {
    root: fileURLToPath(new URL('..', import.meta.url)),
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 10_000, interval: 20 } },
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: [...SUITES, 'executable'].map((suite) => `test/suites/${suite}/**`),
          // Given extra CAs, each of the hundreds of Nodes that start here would first load them.
          env: { TEST_FORM: 'single-file', NODE_EXTRA_CA_CERTS: '' },
          ...QUICK,
        },
      },
      {
        extends: true,
        test: {
          name: 'executable',
          include: FROM_OUTSIDE,
          exclude: ['**/{making-room,overload,route-conflicts,route-table}.test.ts'],
          env: { TEST_FORM: 'executable', TEST_SIZE: 'full' },
          ...QUICK,
          maxWorkers: 6,
          testTimeout: SUITE_TIMEOUT_MS,
        },
      },
      {
        extends: true,
        test: {
          name: 'executable-heavy',
          include: HEAVY_FROM_OUTSIDE,
          env: { TEST_FORM: 'executable' },
          maxWorkers: 2,
          sequence: { groupOrder: 1 },
          testTimeout: SUITE_TIMEOUT_MS,
        },
      },
      ...SUITES.map((name) => ({
        extends: true,
        test: {
          name,
          include: [`test/suites/${name}/*.test.ts`],
          testTimeout: SUITE_TIMEOUT_MS,
          // The recipes' tests mostly wait for caches to turn over.
          maxWorkers: name === 'interop' ? 3 : 2,
          ...(name === 'slow' && {
            include: ['test/suites/slow/*.test.ts', ...WITH_PROPERTIES],
            env: { TEST_SIZE: 'full' },
          }),
          // Each file boots guests, which may be emulated on one core each.
          ...(name === 'host' && { testTimeout: 3_600_000 }),
        },
      })),
    ],
  },
});
