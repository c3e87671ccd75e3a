import type { Config } from '../../bridge/config/config.js';
import { checkBundle } from '../../bridge/keys/check-bundle.js';
import { Failure, type Problem } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import { bareTrustDomain } from '../../common/spiffe/id.js';
import { type Bundles, ISSUER_LABELS } from '../../common/spiffe/issuer.js';
import { VerifyError } from '../../verify/errors.js';
import { KeySet } from '../../verify/key-set.js';
import { readClaims, readHeader } from '../../verify/token.js';
import { fail, ok, type Step } from '../step.js';
import type { BasilKeys } from './basil.js';
import { describeClaims } from './claims.js';

const MINT_AGAIN = 'mint a new token, and give the whole of it';

// The Workload API shows only what it publishes, so these causes cannot be told apart from here.
const HIDDEN_KEY_FIX = [
  'the likely causes, in order, are these.',
  '1. Two issuer keys have the same trust_domain label. Basil then publishes only the one whose name sorts last, but may sign with the other. Remove that label from every key but one.',
  `2. The key that signed has no trust_domain label, so Basil does not publish it. Give it the labels ${ISSUER_LABELS}.`,
  "3. The key has been rotated out of the grace window, or is another Basil's. Mint a new token on this host.",
].join('\n');

/** Whether the keys that `serve` would publish verify a token, and what a verifier must expect. */
export async function checkToken(
  token: string,
  config: Config,
  basil?: BasilKeys,
): Promise<Step[]> {
  const name = 'token';
  if (!basil) return [fail(name, { cause: 'cannot be checked', fix: 'fix the failure above' })];
  try {
    await new KeySet(basil.keySet.keys).verifySignature(token);
    const { kid } = readHeader(token);
    const key = kid === undefined ? 'its key' : `its key ${quote(kid)}`;
    return [
      ok(name, `${key} is published, and its signature verifies`),
      ...describeClaims(readClaims(token), config.issuer),
    ];
  } catch (error) {
    if (!(error instanceof VerifyError)) throw error;
    return [fail(name, await diagnose(token, error, basil.bundles))];
  }
}

/** Whether the keys that the public address served verify the token's signature. */
export async function checkTokenAt(
  url: string,
  token: string,
  keys: readonly unknown[],
): Promise<Step> {
  const name = 'public-token';
  const problem = await findProblem(token, keys);
  if (!problem) return ok(name, `${url} has the token's key`);
  return fail(name, {
    cause: `the keys at ${url} do not verify the token: ${problem.message}`,
    fix: 'fix the failures above; until then, verifiers that use this address reject the token',
  });
}

async function findProblem(
  token: string,
  keys: readonly unknown[],
): Promise<VerifyError | undefined> {
  try {
    await new KeySet(keys).verifySignature(token);
    return undefined;
  } catch (error) {
    if (error instanceof VerifyError) return error;
    throw error;
  }
}

async function diagnose(token: string, problem: VerifyError, bundles: Bundles): Promise<Problem> {
  if (problem.code === 'malformed') return { cause: problem.message, fix: MINT_AGAIN };
  for (const [id, bytes] of Object.entries(bundles)) {
    const set = checkBundle(id, bytes);
    if (set instanceof Failure || (await findProblem(token, set.keys))) continue;
    const domain = quote(bareTrustDomain(id));
    return {
      cause: `its key is in the trust domain ${domain}, which bridge.trust-domains leaves out`,
      fix: `add ${domain} to bridge.trust-domains, if its keys may sign for your verifiers`,
    };
  }
  if (problem.code !== 'unknown_kid') return { cause: problem.message, fix: MINT_AGAIN };
  const { alg, kid } = readHeader(token);
  const key = kid === undefined ? `${alg} key` : `${alg} key with the kid ${quote(kid)}`;
  return { cause: `Basil publishes no ${key}, in any trust domain`, fix: HIDDEN_KEY_FIX };
}
