import { type CryptoKey, decodeJwt, errors, type JWTPayload, jwtVerify } from 'jose';
import { isHttpUrl } from '../config/urls.js';
import { trustDomainOf } from '../spiffe.js';
import { messageOf } from '../system-errors.js';
import { printable, quote } from '../text.js';
import { VerifyError } from './errors.js';

/** Where one is undefined, any well-formed value passes. */
export interface Expected {
  audience?: string;
  trustDomain?: string;
  iss?: string;
}

export interface Judgement {
  claims: JWTPayload;
  /** By the name of the claim at fault. The token is good if there are none. */
  faults: Map<string, VerifyError>;
}

/** The rules of `verify` and of `check --token`, for a token that `key` has signed. */
export async function judgeClaims(
  token: string,
  key: CryptoKey,
  expected: Expected,
): Promise<Judgement> {
  const claims = readClaims(token);
  const faults = new Map<string, VerifyError>();
  const note = (claim: string, fault: VerifyError | undefined): void => {
    if (fault && !faults.has(claim)) faults.set(claim, fault);
  };

  note('iss', issuerFault(claims.iss, expected.iss));
  try {
    await jwtVerify(token, key, {
      audience: expected.audience,
      requiredClaims: ['aud', 'exp', 'sub'],
    });
  } catch (error) {
    note(...explain(error, expected.audience));
  }
  note('aud', audienceFault(claims.aud));
  note('sub', subjectFault(claims.sub, expected.trustDomain));
  return { claims, faults };
}

function readClaims(token: string): JWTPayload {
  try {
    return decodeJwt(token);
  } catch (error) {
    throw malformed(error);
  }
}

// Whoever may mint can write any `sub` with `basil mint-jwt`, but then `iss` is the key's name.
function issuerFault(iss: unknown, expected: string | undefined): VerifyError | undefined {
  if (expected !== undefined) {
    if (iss === expected) return undefined;
    const found = iss === undefined ? 'it has no iss' : `its iss is ${quote(iss)}`;
    return new VerifyError('issuer', `${found}, and ${quote(expected)} is expected`);
  }
  if (iss === undefined || trustDomainOf(iss) || isHttpUrl(iss)) return undefined;
  return new VerifyError(
    'issuer',
    `its iss ${quote(iss)} is neither a SPIFFE ID nor an http(s) URL. ` +
      'Either it came from basil mint-jwt, whose caller chooses any sub, or the issuer key lacks a label such as spiffe_id=spiffe://example.org. ' +
      'Add that label. Until then, --iss or the option iss accepts this value, at the risk that any workload can pass for any other.',
  );
}

function audienceFault(aud: unknown): VerifyError | undefined {
  if ([aud].flat().some((name) => typeof name === 'string' && name !== '')) return undefined;
  return new VerifyError('audience', 'the token names no audience');
}

function subjectFault(sub: unknown, trustDomain: string | undefined): VerifyError | undefined {
  const domain = trustDomainOf(sub);
  if (domain === undefined) {
    return new VerifyError('subject', `the subject ${quote(sub)} is not a SPIFFE ID`);
  }
  if (trustDomain === undefined || domain === trustDomain) return undefined;
  const message = `the subject ${quote(sub)} is outside the trust domain ${trustDomain}`;
  return new VerifyError('subject', message);
}

function explain(error: unknown, audience: string | undefined): [claim: string, VerifyError] {
  if (error instanceof errors.JWTExpired) {
    const seconds = Math.round(Date.now() / 1000 - Number(error.payload.exp));
    return ['exp', new VerifyError('expired', `the token expired ${seconds} s ago`)];
  }
  if (!(error instanceof errors.JWTClaimValidationFailed)) throw malformed(error);
  const { claim, reason, payload } = error;
  if (reason === 'missing') {
    return [claim, new VerifyError('claims', `the token has no "${claim}" claim`)];
  }
  if (claim === 'aud') {
    const message = `the token is for the audience ${quote(payload.aud)}, not ${quote(audience)}`;
    return [claim, new VerifyError('audience', message)];
  }
  const isEarly = claim === 'nbf' && reason === 'check_failed';
  return [claim, new VerifyError('claims', isEarly ? 'the token is not valid yet' : error.message)];
}

function malformed(error: unknown): VerifyError {
  return new VerifyError('malformed', `it is not a valid JWT: ${printable(messageOf(error))}`);
}
