import type { Problem } from '../failure.js';
import type { KeySet } from './document.js';

const AWS_IAM_MAX_KEYS = 100;
const NIMBUS_MAX_BYTES = 51_200;

export interface SizeWarning extends Problem {
  name: 'key-count' | 'key-set-size';
}

/** The limits of common verifiers that a set is over. It is published all the same. */
export function sizeWarnings({ keys, body }: KeySet): SizeWarning[] {
  const fix = "lower Basil's grace-versions, or give verifiers /trust-domains/<name>/jwks.json";
  const warnings: SizeWarning[] = [];
  if (keys.length > AWS_IAM_MAX_KEYS) {
    const cause = `the set has ${keys.length} keys, and AWS IAM accepts at most ${AWS_IAM_MAX_KEYS} of one type`;
    warnings.push({ name: 'key-count', cause, fix });
  }
  if (body.length > NIMBUS_MAX_BYTES) {
    const cause = `the set has ${body.length} bytes, and Nimbus by default reads at most ${NIMBUS_MAX_BYTES}`;
    warnings.push({ name: 'key-set-size', cause, fix });
  }
  return warnings;
}
