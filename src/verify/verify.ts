import {
  createLocalJWKSet,
  decodeProtectedHeader,
  errors,
  type JSONWebKeySet,
  type JWTPayload,
  jwtVerify,
  type ProtectedHeaderParameters,
} from 'jose';
import { ConfigError } from '../config/config-error.js';
import { parseNamed, parseTrustDomain } from '../config/values.js';
import { ALGORITHMS, trustDomainOf } from '../spiffe.js';
import { messageOf } from '../system-errors.js';
import { printable, quote } from '../text.js';
import { requireHttpUrl } from './download.js';
import { VerifyError } from './errors.js';
import { locateKeySet } from './locate.js';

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
 * `iss` is not checked: Basil puts a SPIFFE ID there, never the discovery URL.
 */
export async function verifyJwtSvid(token: string, options: VerifyOptions): Promise<JwtSvidClaims> {
  const url = requireHttpUrl(String(options.url));
  const { audience } = options;
  // jose skips the check when it is given no audience.
  if (typeof audience !== 'string' || audience === '') {
    throw new ConfigError('the audience is empty; give the name that tokens are minted for');
  }
  const trustDomain = parseNamed('the trust domain', options.trustDomain, parseTrustDomain);
  const header = readHeader(token);

  const keySet = await locateKeySet(url);
  let claims: JWTPayload;
  try {
    const keys = createLocalJWKSet(keySet.json as unknown as JSONWebKeySet);
    const rules = { algorithms: [...ALGORITHMS], audience, requiredClaims: ['aud', 'exp', 'sub'] };
    claims = (await jwtVerify(token, keys, rules)).payload;
  } catch (error) {
    throw explain(error, header, audience);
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

// Before any download, so that junk costs the bridge nothing.
function readHeader(token: string): ProtectedHeaderParameters {
  let header: ProtectedHeaderParameters;
  try {
    header = decodeProtectedHeader(token);
  } catch {
    throw new VerifyError('malformed', 'it is not a JWT (three base64url parts joined by dots)');
  }
  if (!ALGORITHMS.some((allowed) => allowed === header.alg)) {
    const message = `the algorithm ${quote(header.alg)} is not allowed, only ${ALGORITHMS.join(', ')}`;
    throw new VerifyError('algorithm', message);
  }
  if (typeof header.kid !== 'string') {
    throw new VerifyError('malformed', 'its header has no kid, so no key can be chosen');
  }
  return header;
}

function explain(error: unknown, header: ProtectedHeaderParameters, audience: string): VerifyError {
  if (error instanceof errors.JWKSNoMatchingKey) {
    return new VerifyError(
      'unknown_kid',
      `no published ${header.alg} key has the kid ${quote(header.kid)}: ` +
        'its key is outside the grace window, or it is from another issuer',
    );
  }
  if (error instanceof errors.JWSSignatureVerificationFailed) {
    return new VerifyError('signature', 'the signature is wrong: the token was altered or forged');
  }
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
  const reason = printable(messageOf(error));
  const isTokensFault = [errors.JWSInvalid, errors.JWTInvalid, errors.JOSENotSupported].some(
    (kind) => error instanceof kind,
  );
  return isTokensFault
    ? new VerifyError('malformed', `it is not a valid JWT: ${reason}`)
    : new VerifyError('keys_unavailable', `the published key cannot be used: ${reason}`);
}
