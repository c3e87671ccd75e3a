// The export `basil-jwks-bridge/verify`.

import { ConfigError } from '../common/errors/config-error.js';
import { quote } from '../common/errors/quote.js';
import { keysOf } from '../common/jwks.js';
import { requireHttpUrl } from '../common/parse/urls.js';
import { parseNamed } from '../common/parse/values.js';
import { parseTrustDomain } from '../common/spiffe/id.js';
import { parseAllow } from '../common/spiffe/matcher.js';
import { CLOCK_SKEW_SECS, type Expected, type JwtSvidClaims } from './claims.js';
import { KeyCache } from './key-cache.js';
import { KeySet } from './key-set.js';
import { downloadKeySet } from './locator.js';
import { parseIss } from './options.js';
import { readClaims } from './token.js';
import { type KeyProvider, verifyToken } from './verify-token.js';

export { VerifyError, type VerifyErrorCode } from './errors.js';
export { ConfigError, type JwtSvidClaims };

interface CommonOptions {
  /** The issuer (discovery is followed) or the JWKS itself. */
  url: string | URL;
  /** With a list, the token must be for one of them. */
  audience: string | string[];
  /** If given, `sub` must be one of these SPIFFE IDs, or below one that ends in `/*`. */
  allow?: readonly string[];
}

export interface VerifierOptions extends CommonOptions {
  /** The exact `iss`: the issuer key's spiffe_id label. */
  iss: string;
}

export interface VerifyOptions extends CommonOptions {
  /** If given, `sub` must be in this trust domain. */
  trustDomain?: string;
  /**
   * If given, `iss` must be exactly this. Otherwise it is absent, a SPIFFE ID or an http(s) URL.
   */
  iss?: string;
  /** jose's name for `iss`, which may be a list. */
  issuer?: string | string[];
}

export interface Verifier {
  /** The token's claims. It rejects with a `VerifyError`, and needs no `this`. */
  readonly verify: (token: string) => Promise<JwtSvidClaims>;
  /** Stops fetching the keys. Every token fails from then on. */
  readonly close: () => void;
}

/** Verifies JWT-SVIDs as `forward-auth` does, with keys that are at most five seconds old. */
export function createVerifier(options: VerifierOptions): Verifier {
  const { url = '', iss = '', audience = '', allow, ...unknown } = { ...options };
  rejectUnknown(unknown, 'url, iss, audience and allow');
  const expected = {
    audience: parseAudiences(audience),
    iss: parseNamed('iss', iss, parseIss),
    allow: parseAllow('allow', allow),
    clockSkewSecs: CLOCK_SKEW_SECS,
  };
  const cache = new KeyCache(requireHttpUrl(String(url)), () => {});
  return {
    // In a program without types, a missing header comes as undefined.
    verify: (token) => verifiedClaimsOf(typeof token === 'string' ? token : '', cache, expected),
    close: () => cache.close(),
  };
}

/** Verifies a JWT-SVID against the keys that `url` has now; nothing is cached. */
export async function verifyJwtSvid(token: string, options: VerifyOptions): Promise<JwtSvidClaims> {
  const { url, audience, allow, trustDomain, issuer, iss = issuer, ...unknown } = options;
  rejectUnknown(unknown, 'url, audience, iss, issuer, trustDomain and allow');
  const address = requireHttpUrl(String(url));
  if (issuer !== undefined && issuer !== iss)
    throw new ConfigError('"issuer" is another name for "iss", and the two differ; give only one');
  if (iss !== undefined && !isFilledIn(iss))
    throw new ConfigError("the expected iss is empty; give the issuer key's spiffe_id label");
  const expected = {
    audience: parseAudiences(audience),
    iss,
    allow: parseAllow('allow', allow),
    trustDomain: parseNamed('the trust domain', trustDomain, parseTrustDomain),
  };
  const fresh = async (): Promise<KeySet> =>
    new KeySet(keysOf((await downloadKeySet(address)).json) ?? []);
  return verifiedClaimsOf(token, { current: () => undefined, fresh }, expected);
}

/** Verifies the token. The claims are decoded afresh for each caller, who may modify them. */
async function verifiedClaimsOf(
  token: string,
  source: KeyProvider,
  expected: Expected,
): Promise<JwtSvidClaims> {
  await verifyToken(token, source, expected);
  return readClaims(token) as JwtSvidClaims;
}

function parseAudiences(audience: string | string[]): string[] {
  if (isFilledIn(audience)) return [audience].flat();
  throw new ConfigError('the audience is empty; give the name that tokens are minted for');
}

function isFilledIn(option: unknown): boolean {
  const values = [option].flat();
  return values.length > 0 && values.every((each) => typeof each === 'string' && each !== '');
}

/** An unknown option may be a check that the caller relies on. */
function rejectUnknown(options: object, known: string): void {
  const [name] = Object.keys(options);
  if (name !== undefined)
    throw new ConfigError(`unknown option ${quote(name)}: give only ${known}`);
}
