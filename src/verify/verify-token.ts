import { type Expected, findFaults, type JwtSvidClaims } from './claims.js';
import { BadClaims, VerifyError } from './errors.js';
import type { KeySet } from './key-set.js';
import { readClaims, readHeader } from './token.js';

export interface KeySource {
  /** The keys at hand, if there are any. */
  current(): KeySet | undefined;
  /** Keys that were asked for after this call. */
  fresh(): Promise<KeySet>;
}

/**
 * What `forward-auth`, `verify` and the library all do. It fails with a `VerifyError`. For a token
 * that the keys remember it returns or throws at once, since waiting costs a server much of its rate.
 */
export function verifyToken(
  token: string,
  source: KeySource,
  expected: Expected,
): JwtSvidClaims | Promise<JwtSvidClaims> {
  const keys = source.current();
  if (keys?.hasVerified(token)) return acceptClaims(token, expected);
  return verifySignature(token, keys, source).then(() => acceptClaims(token, expected));
}

function acceptClaims(token: string, expected: Expected): JwtSvidClaims {
  const claims = readClaims(token);
  const [fault] = findFaults(claims, expected);
  if (fault) throw new BadClaims(fault, claims.sub);
  return claims as JwtSvidClaims;
}

async function verifySignature(
  token: string,
  keys: KeySet | undefined,
  source: KeySource,
): Promise<void> {
  const header = readHeader(token);
  try {
    if (keys) return await keys.verifySignature(token, header);
  } catch (error) {
    // Basil signs with a new key at once, so this may be one that we have yet to see.
    const code = error instanceof VerifyError && error.code;
    if (header.kid === undefined ? code === 'malformed' : code !== 'unknown_kid') throw error;
  }
  await (await source.fresh()).verifySignature(token, header);
}
