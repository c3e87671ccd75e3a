import { errors, type JWTPayload, jwtVerify } from 'jose';
import { ConfigError } from '../config/config-error.js';
import { parseNamed, parseTrustDomain } from '../config/values.js';
import { keysOf } from '../keys/check-bundle.js';
import { trustDomainOf } from '../spiffe.js';
import { messageOf } from '../system-errors.js';
import { printable, quote } from '../text.js';
import { requireHttpUrl } from './download.js';
import { VerifyError } from './errors.js';
import { locateKeySet } from './locate.js';
import { findSigningKey, readHeader } from './signature.js';

export interface VerifyOptions {
  /** The issuer (discovery is followed) or the JWKS itself. */
  url: string | URL;
  audience: string;
  /** If given, `sub` must be in this trust domain. */
  trustDomain?: string;
}

export interface JwtSvidClaims {
  sub: string;
  aud: string | string[];
  exp: number;
  [claim: string]: unknown;
}

/**
 * Verifies a JWT-SVID against the keys that `url` has now; nothing is cached.
 * `iss` is not checked: Basil puts a label of the issuer key there, by default a SPIFFE ID.
 */
export async function verifyJwtSvid(token: string, options: VerifyOptions): Promise<JwtSvidClaims> {
  const url = requireHttpUrl(String(options.url));
  const { audience } = options;
  // jose skips the check when it is given no audience.
  if (typeof audience !== 'string' || audience === '') {
    throw new ConfigError('the audience is empty; give the name that tokens are minted for');
  }
  const trustDomain = parseNamed('the trust domain', options.trustDomain, parseTrustDomain);
  readHeader(token);

  const key = await findSigningKey(token, keysOf((await locateKeySet(url)).json) ?? []);
  let claims: JWTPayload;
  try {
    const rules = { audience, requiredClaims: ['aud', 'exp', 'sub'] };
    claims = (await jwtVerify(token, key, rules)).payload;
  } catch (error) {
    throw explain(error, audience);
  }

  const subjectDomain = trustDomainOf(claims.sub);
  if (subjectDomain === undefined) {
    throw new VerifyError('subject', `the subject ${quote(claims.sub)} is not a SPIFFE ID`);
  }
  if (trustDomain !== undefined && subjectDomain !== trustDomain) {
    const message = `the subject ${quote(claims.sub)} is outside the trust domain ${trustDomain}`;
    throw new VerifyError('subject', message);
  }
  return claims as JwtSvidClaims;
}

function explain(error: unknown, audience: string): VerifyError {
  if (error instanceof errors.JWTExpired) {
    const seconds = Math.round(Date.now() / 1000 - Number(error.payload.exp));
    return new VerifyError('expired', `the token expired ${seconds} s ago`);
  }
  if (error instanceof errors.JWTClaimValidationFailed) {
    if (error.reason === 'missing') {
      return new VerifyError('claims', `the token has no "${error.claim}" claim`);
    }
    if (error.claim === 'aud') {
      const message = `the token is for the audience ${quote(error.payload.aud)}, not ${quote(audience)}`;
      return new VerifyError('audience', message);
    }
    const isEarly = error.claim === 'nbf' && error.reason === 'check_failed';
    return new VerifyError('claims', isEarly ? 'the token is not valid yet' : error.message);
  }
  return new VerifyError('malformed', `it is not a valid JWT: ${printable(messageOf(error))}`);
}
