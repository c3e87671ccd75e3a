import { onTestFinished } from 'vitest';
import { HAS_BINARIES, startStack } from './stack.js';

if (!HAS_BINARIES) {
  process.stderr.write('SKIPPED: the live tests need BASIL_BIN and BAO_BIN\n');
}

export async function stackWith(issuers, agent) {
  const stack = await startStack(issuers, agent);
  onTestFinished(() => stack.stop());
  return stack;
}
