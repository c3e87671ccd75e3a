import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { Finding, Problem } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import { hostOf } from '../../common/parse/urls.js';
import { findUnusableKey, hasBrokenSignature, USE_A_COMMON_KEY } from './algorithms.js';
import { type Chain, endOf, findLostIntermediate, startOf } from './chain.js';

const DAY_MS = 86_400_000;
const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
// Go takes this in place of serverAuth, and OpenSSL does not.
const ANY_USAGE = '2.5.29.37.0';
const RENEW = 'renew it; the bridge picks up the new files by itself';
const REISSUE = 'issue one whose extended key usage has serverAuth';

/** The warnings about a certificate that both `serve` and `check` report. */
export function certificateFindings(chain: Chain, issuer: string | undefined): Finding[] {
  const rejection = findRejectionReason(chain);
  const problems = rejection ? [{ ...rejection, isFatal: true }] : findWarnings(chain);
  const findings: Finding[] = problems.map((problem) => ({ name: 'certificate', ...problem }));

  const host = issuer && hostOf(issuer);
  const { leaf } = chain;
  // Go and browsers ignore the common name, so only alternative names count.
  if (host && !(isIP(host) ? leaf.checkIP(host) : leaf.checkHost(host, { subject: 'never' }))) {
    findings.push({
      name: 'certificate-host',
      cause: `the certificate does not cover ${host}, only ${leaf.subjectAltName ?? 'its common name'}`,
      fix: `issue one for ${host}, unless a proxy in front holds that certificate`,
    });
  }
  return findings.map((finding) => ({ ...finding, msg: 'the certificate needs attention' }));
}

const leafAndIntermediate = ({ leaf, intermediate }: Chain): X509Certificate[] =>
  intermediate ? [leaf, intermediate] : [leaf];

/** Why clients would reject the chain now, whichever roots they trust. */
function findRejectionReason(chain: Chain): Problem | undefined {
  const { leaf } = chain;
  for (const each of leafAndIntermediate(chain)) {
    if (startOf(each) > Date.now()) {
      const cause = `${nameOf(each, leaf)} is not valid before ${isoDate(startOf(each))}`;
      return { cause, fix: "wait until then, or check this host's clock" };
    }
    if (endOf(each) <= Date.now()) {
      return { cause: `${nameOf(each, leaf)} expired ${isoDate(endOf(each))}`, fix: RENEW };
    }
    const key = findUnusableKey(each, each === leaf);
    if (key) {
      const cause = `${nameOf(each, leaf)} has ${key}, which clients refuse`;
      return { cause, fix: USE_A_COMMON_KEY };
    }
    if (hasBrokenSignature(each)) {
      const cause = `${nameOf(each, leaf)} is signed with SHA-1 or MD5, which clients refuse`;
      return { cause, fix: 'have it signed with SHA-256' };
    }
  }
  if (allows(leaf, SERVER_AUTH) || allows(leaf, ANY_USAGE)) return undefined;
  return { cause: 'the certificate is not for TLS servers', fix: REISSUE };
}

/** Node's `keyUsage` is the extended one. If there is none, every use is allowed. */
const allows = ({ keyUsage }: X509Certificate, usage: string): boolean =>
  keyUsage?.includes(usage) ?? true;

/** What some clients may reject, now or soon. */
function findWarnings(chain: Chain): Problem[] {
  const { leaf, others, hasIssuer, intermediate } = chain;
  const warnings: Problem[] = [];
  if (others[0] && !hasIssuer) {
    warnings.push({
      cause: `${nameOf(others[0], leaf)} did not sign the certificate, nor did any other in the file`,
      fix: 'put the chain that came with the certificate after it; check --url shows whether clients accept it',
    });
  }
  if (intermediate?.ca === false) {
    warnings.push({
      cause: `${nameOf(intermediate, leaf)} is not a CA`,
      fix: 'issue it from a CA',
    });
  }
  for (const each of leafAndIntermediate(chain).filter((each) => !allows(each, SERVER_AUTH))) {
    warnings.push({ cause: `${nameOf(each, leaf)} lacks serverAuth`, fix: REISSUE });
  }
  if (renewalDueAt(chain) <= Date.now())
    warnings.push({ cause: describeExpiry(chain), fix: RENEW });
  return warnings;
}

/** Why clients that accept `current` would reject `renewed`. */
export function findRenewalProblem(current: Chain, renewed: Chain): Problem | undefined {
  // If clients already reject the current chain, replacing it cannot make things worse.
  if (findRejectionReason(current)) return undefined;
  const rejection = findRejectionReason(renewed);
  const lost = !rejection && findLostIntermediate(current, renewed);
  if (!lost) return rejection;
  return {
    cause: `the new file lacks ${nameOf(lost, renewed.leaf)}`,
    fix: 'give the whole chain, leaf first; if clients no longer need that one, a restart takes the new file',
  };
}

function firstToExpire({ leaf, intermediate }: Chain): X509Certificate {
  return intermediate && endOf(intermediate) < endOf(leaf) ? intermediate : leaf;
}

export const expiryOf = (chain: Chain): number => endOf(firstToExpire(chain));

/** 14 days before the chain expires, or less for a certificate that lives only days. */
export function renewalDueAt(chain: Chain): number {
  const lifetime = endOf(chain.leaf) - startOf(chain.leaf);
  return expiryOf(chain) - Math.min(14 * DAY_MS, lifetime / 4);
}

export function describeExpiry(chain: Chain): string {
  const name = nameOf(firstToExpire(chain), chain.leaf);
  const days = Math.floor((expiryOf(chain) - Date.now()) / DAY_MS);
  return `${name} expires ${isoDate(expiryOf(chain))}, in ${days} ${days === 1 ? 'day' : 'days'}`;
}

const isoDate = (time: number): string => new Date(time).toISOString();

function nameOf(certificate: X509Certificate, leaf: X509Certificate): string {
  if (certificate === leaf) return 'the certificate';
  return `the intermediate ${quote(certificate.subject?.replaceAll('\n', ', '))}`;
}
