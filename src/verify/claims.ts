import { errors, type JWTPayload } from 'jose';
import { isHttpUrl } from '../config/urls.js';
import { trustDomainOf } from '../spiffe.js';
import { quote } from '../text.js';
import { BadClaims, VerifyError } from './errors.js';
import { type ClaimError, type KeyFinder, verifySignature } from './signature.js';

/** Where one is undefined, any well-formed value passes. */
export interface Expected {
  audience?: string | string[];
  trustDomain?: string;
  iss?: string | string[];
  clockSkewSecs?: number;
}

export interface JwtSvidClaims {
  sub: string;
  aud: string | string[];
  exp: number;
  [claim: string]: unknown;
}

export interface Judgement {
  claims: JWTPayload;
  /** By the name of the claim at fault. The token is good if there are none. */
  faults: Map<string, VerifyError>;
}

/** The rules of `verify`, `check --token` and `forward-auth`. It throws if the signature fails. */
export async function judgeToken(
  token: string,
  findKey: KeyFinder,
  expected: Expected,
): Promise<Judgement> {
  const { claims, claimError } = await verifySignature(token, findKey, {
    audience: expected.audience,
    requiredClaims: ['aud', 'exp', 'sub'],
    clockTolerance: expected.clockSkewSecs,
  });
  const faults = new Map<string, VerifyError>();
  const note = (claim: string, fault: VerifyError | undefined): void => {
    if (fault && !faults.has(claim)) faults.set(claim, fault);
  };

  note('iss', issuerFault(claims.iss, expected.iss));
  if (claimError) note(claimError.claim, explain(claimError, expected.audience));
  note('aud', audienceFault(claims.aud));
  note('sub', subjectFault(claims.sub, expected.trustDomain));
  return { claims, faults };
}

/** The claims of a token that has no fault. */
export async function acceptToken(
  token: string,
  findKey: KeyFinder,
  expected: Expected,
): Promise<JwtSvidClaims> {
  const { claims, faults } = await judgeToken(token, findKey, expected);
  const [fault] = faults.values();
  if (fault) throw new BadClaims(fault, claims.sub);
  return claims as JwtSvidClaims;
}

// Whoever may mint can write any `sub` with `basil mint-jwt`, but then `iss` is the key's name.
function issuerFault(iss: unknown, expected: Expected['iss']): VerifyError | undefined {
  if (expected !== undefined) {
    if ([expected].flat().some((each) => each === iss)) return undefined;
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

function explain(error: ClaimError, audience: Expected['audience']): VerifyError {
  const { claim, reason, payload } = error;
  if (error instanceof errors.JWTExpired) {
    const seconds = Math.round(Date.now() / 1000 - Number(payload.exp));
    return new VerifyError('expired', `the token expired ${seconds} s ago`);
  }
  if (reason === 'missing') return new VerifyError('claims', `the token has no "${claim}" claim`);
  if (claim === 'aud') {
    const message = `the token is for the audience ${quote(payload.aud)}, not ${quote(audience)}`;
    return new VerifyError('audience', message);
  }
  const isEarly = claim === 'nbf' && reason === 'check_failed';
  return new VerifyError('claims', isEarly ? 'the token is not valid yet' : error.message);
}
