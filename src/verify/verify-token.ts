import { type Expected, findClaimErrors, registeredClaimsOf } from './claims.js';
import { BadClaims, VerifyError } from './errors.js';
import type { KeySet } from './key-set.js';
import { readClaims, readHeader } from './token.js';
import type { VerifiedToken } from './verified-tokens.js';

export interface KeyProvider {
  /** The keys at hand, if there are any. */
  current(): KeySet | undefined;
  /** Keys from a fetch that starts after this call. */
  fresh(): Promise<KeySet>;
}

/**
 * The verification shared by `forward-auth`, `verify` and the library. Returns the token's `sub`,
 * or fails with a `VerifyError`. For a token whose signature is cached it returns or throws
 * synchronously, since a promise would cost a server much of its throughput.
 */
export function verifyToken(
  token: string,
  source: KeyProvider,
  expected: Expected,
): string | Promise<string> {
  const keys = source.current();
  const verified = keys?.findVerified(token);
  if (verified) return acceptClaims(token, verified, expected);
  return verifySignature(token, keys, source).then((each) => acceptClaims(token, each, expected));
}

function acceptClaims(token: string, verified: VerifiedToken, expected: Expected): string {
  const claims = verified.claims ?? registeredClaimsOf(readClaims(token));
  const [error] = findClaimErrors(claims, expected);
  if (error) throw new BadClaims(error, claims.sub);
  if (verified.mayKeepClaims) verified.claims = claims;
  return String(claims.sub);
}

async function verifySignature(
  token: string,
  keys: KeySet | undefined,
  source: KeyProvider,
): Promise<VerifiedToken> {
  const header = readHeader(token);
  try {
    if (keys) return await keys.verifySignature(token, header);
  } catch (error) {
    // Basil signs with a new key at once, so this may be one that we have yet to see.
    const code = error instanceof VerifyError && error.code;
    if (header.kid === undefined ? code === 'malformed' : code !== 'unknown_kid') throw error;
  }
  return (await source.fresh()).verifySignature(token, header);
}
