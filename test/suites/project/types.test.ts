import { expect, test } from 'vitest';
import { ROOT, run } from '../../support/processes.js';

test('a program that uses all of the public types compiles against the built package', async () => {
  // With a file named, tsc ignores our tsconfig.json, and finds the package by its `exports`.
  const flags = '--noEmit --strict --skipLibCheck --module nodenext --lib es2022 --types node';
  const args = [
    'node_modules/typescript/bin/tsc',
    ...flags.split(' '),
    'test/suites/project/consumer.ts',
  ];
  expect(await run(process.execPath, args, { cwd: ROOT })).toMatchObject({ code: 0, stdout: '' });
});
