import { quote } from '../common/errors/quote.js';
import type { JsonObject } from '../common/parse/json.js';
import { isHttpUrl } from '../common/parse/urls.js';
import { findForbiddenCharacter, trustDomainOf } from '../common/spiffe/id.js';
import { isAllowed } from '../common/spiffe/matcher.js';
import type { ClaimError } from './errors.js';

/**
 * The clock skew that `forward-auth` and `createVerifier` allow. The `verify` command allows none.
 */
export const CLOCK_SKEW_SECS = 60;

/** The expected claims. If a field is undefined, any well-formed value passes. */
export interface Expected {
  readonly iss?: string | readonly string[];
  /** The token must be for one of them. */
  readonly audience?: readonly string[];
  readonly trustDomain?: string;
  /** Whole SPIFFE IDs, and IDs that end in `/*`. */
  readonly allow?: ReadonlySet<string>;
  readonly clockSkewSecs?: number;
}

export interface JwtSvidClaims {
  sub: string;
  aud: string | string[];
  exp: number;
  [claim: string]: unknown;
}

const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : [value]);
const quoteList = (values: unknown[]): string => quote(values.length === 1 ? values[0] : values);

/** The claims that `findClaimErrors` reads, without the rest. */
export function registeredClaimsOf({ iss, aud, sub, iat, nbf, exp }: JsonObject): JsonObject {
  return { iss, aud, sub, iat, nbf, exp };
}

/**
 * Validates the claims, and returns the errors in the order of reporting. A good token has none.
 */
export function findClaimErrors(claims: JsonObject, expected: Expected): ClaimError[] {
  const errors: ClaimError[] = [];
  const add = (claim: string, code: ClaimError['code'], message: string | undefined): void => {
    if (message) errors.push({ claim, code, message });
  };
  const { iss, aud, sub, nbf, exp } = claims;
  const { allow, clockSkewSecs: skew = 0 } = expected;
  const now = Math.floor(Date.now() / 1000);

  add('iss', 'issuer', checkIssuer(iss, expected));
  for (const claim of ['aud', 'sub', 'exp'])
    if (claims[claim] === undefined) add(claim, 'claims', `the token has no "${claim}" claim`);
  add('aud', 'audience', checkAudience(aud, expected));
  for (const claim of ['iat', 'nbf', 'exp']) {
    if (claims[claim] !== undefined && typeof claims[claim] !== 'number')
      add(claim, 'claims', `"${claim}" claim must be a number`);
  }
  if (typeof nbf === 'number' && nbf > now + skew)
    add('nbf', 'claims', 'the token is not valid yet');
  if (typeof exp === 'number' && exp <= now - skew)
    add('exp', 'expired', `the token expired ${Math.round(now - exp)} s ago`);
  add('sub', 'subject', checkSubject(sub, expected));
  if (allow && typeof sub === 'string' && !isAllowed(sub, allow))
    add('sub', 'not_allowed', `allow does not name ${quote(sub)}`);
  return errors;
}

// Whoever may mint can write any `sub` with `basil mint-jwt`, but then `iss` is the key's name.
function checkIssuer(iss: unknown, { iss: expected }: Expected): string | undefined {
  if (expected !== undefined) {
    if (listOf(expected).includes(iss)) return undefined;
    const found = iss === undefined ? 'it has no iss' : `its iss is ${quote(iss)}`;
    return `${found}, and ${quote(expected)} is expected`;
  }
  if (iss === undefined || trustDomainOf(iss) || isHttpUrl(iss)) return undefined;
  return (
    `its iss ${quote(iss)} is neither a SPIFFE ID nor an http(s) URL. ` +
    'Either it came from basil mint-jwt, whose caller chooses any sub, or the issuer key lacks a label such as spiffe_id=spiffe://example.org. ' +
    'Add that label, and mint a new token.'
  );
}

function checkAudience(aud: unknown, { audience }: Expected): string | undefined {
  const fits = (name: unknown): boolean =>
    typeof name === 'string' && (audience?.includes(name) ?? name !== '');
  if (listOf(aud).some(fits)) return undefined;
  if (!audience) return 'the token names no audience';
  return `the token is for the audience ${quote(aud)}, not ${quoteList([...audience])}`;
}

function checkSubject(sub: unknown, { trustDomain }: Expected): string | undefined {
  const domain = trustDomainOf(sub);
  if (domain === undefined) {
    const character = findForbiddenCharacter(sub);
    const reason = character ? `, because its path has the character ${quote(character)}` : '';
    return `the subject ${quote(sub)} is not a SPIFFE ID${reason}`;
  }
  if (trustDomain === undefined || domain === trustDomain) return undefined;
  return `the subject ${quote(sub)} is outside the trust domain ${trustDomain}`;
}
