import { onTestFinished } from 'vitest';
import { startStack } from './stack.js';

export async function stackWith(issuers = [{ name: 'signer', alg: 'ES256' }], agent = {}) {
  const stack = await startStack(issuers, agent);
  onTestFinished(() => stack.stop());
  return stack;
}
