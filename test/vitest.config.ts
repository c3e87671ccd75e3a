import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// These are slow or need more than Node, so each has a command of its own.
const SUITES = ['slow', 'interop', 'deploy', 'live'];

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
          exclude: SUITES.map((suite) => `test/${suite}/**`),
          testTimeout: 60_000,
          // Most tests wait on sockets and timers, so more files than cores can run at once.
          maxWorkers: 4,
          isolate: false,
        },
      },
      ...SUITES.map((name) => ({
        extends: true,
        test: { name, include: [`test/${name}/*.test.ts`], testTimeout: 300_000 },
      })),
    ],
  },
});
