import type { Finding } from '../../common/errors/failure.js';
import type { JwksDocument } from './document.js';

const AWS_IAM_MAX_KEYS = 100;
const NIMBUS_BYTE_LIMIT = 51_200;

/** Warnings about a key set that common verifiers cannot use, for both `serve` and `check`. */
export function keyFindings({ keys, body }: JwksDocument): Finding[] {
  const msg = 'the key set is too large for some verifiers';
  const fix = "lower Basil's grace-versions, or give verifiers /trust-domains/<name>/jwks.json";
  const warnings: Finding[] = [];
  const count = Math.max(
    ...['RSA', 'EC'].map((type) => keys.filter(({ kty }) => kty === type).length),
  );
  if (count > AWS_IAM_MAX_KEYS) {
    const cause = `the set has ${count} keys of one type, and AWS IAM accepts at most ${AWS_IAM_MAX_KEYS}`;
    warnings.push({ name: 'key-count', msg, cause, fix });
  }
  if (body.length >= NIMBUS_BYTE_LIMIT) {
    const cause = `the set has ${body.length} bytes, and Nimbus by default reads fewer than ${NIMBUS_BYTE_LIMIT}`;
    warnings.push({ name: 'key-set-size', msg, cause, fix });
  }
  if (keys.some(({ use }) => use === 'jwt-svid')) {
    warnings.push({
      name: 'key-use',
      msg: 'most verifiers skip these keys',
      cause: 'keys have "use":"jwt-svid", and most verifiers skip any key whose use is not "sig"',
      fix: 'use a verifier that knows SPIFFE, such as the verify command',
    });
  }
  return warnings;
}
