import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { hostOf } from '../config/urls.js';
import type { Finding, Problem } from '../failure.js';
import { quote } from '../text.js';
import type { Certificate } from './certificate.js';
import { endOf, isCurrent, startOf } from './chain.js';

const DAY_MS = 86_400_000;
const RENEW_WITHIN_DAYS = 14;
const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const RENEW = 'renew it; the bridge picks up the new files by itself';

/** What `serve` and `check` both say of a certificate. */
export function certificateFindings(
  certificate: Certificate,
  issuer: string | undefined,
): Finding[] {
  const findings: Finding[] = [];
  const defect = findDefect(certificate);
  if (defect) {
    findings.push({ name: 'certificate', isFatal: true, ...defect });
  } else if (daysLeft(certificate) < RENEW_WITHIN_DAYS) {
    findings.push({ name: 'certificate', cause: describeExpiry(certificate), fix: RENEW });
  }

  const host = issuer && hostOf(issuer);
  const { leaf } = certificate;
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

/** Why clients would reject the chain now, whichever roots they trust. */
function findDefect({ leaf, needed, impostor }: Certificate): Omit<Finding, 'name'> | undefined {
  for (const each of needed) {
    const name = nameOf(each, leaf);
    if (startOf(each).getTime() > Date.now()) {
      const cause = `${name} is not valid before ${startOf(each).toISOString()}`;
      return { cause, fix: "wait until then, or check this host's clock" };
    }
    if (endOf(each).getTime() <= Date.now()) {
      return { cause: `${name} expired ${endOf(each).toISOString()}`, fix: RENEW };
    }
    // Node's `keyUsage` is the extended one. If there is none, every use is allowed.
    if (each.keyUsage?.includes(SERVER_AUTH) === false) {
      return {
        cause: `${name} is not for TLS servers`,
        fix: 'issue one whose extended key usage has serverAuth',
      };
    }
    if (each !== leaf && !each.ca) {
      return { cause: `${name} is not a CA`, fix: 'issue the certificate from a CA' };
    }
  }
  return (
    impostor && {
      cause: `${nameOf(impostor, leaf)} did not sign ${nameOf(needed.at(-1) ?? leaf, leaf)}`,
      fix: 'put the chain that came with the certificate after it, and nothing else',
      // Under another name it may be a mere stray, beside a root that clients trust.
      isFatal: impostor.subject === needed.at(-1)?.issuer,
    }
  );
}

/** Why clients that accept `current` would reject `renewed`. */
export function findSetback(current: Certificate, renewed: Certificate): Problem | undefined {
  if (!current.needed.every(isCurrent)) return undefined;
  const [defect, known] = [findDefect(renewed), findDefect(current)];
  const isNoWorse = known !== undefined && known.cause === defect?.cause;
  if (defect && !isNoWorse) return defect;
  const intermediate = current.needed[1];
  if (!intermediate || renewed.needed.length > 1) return undefined;
  if (intermediate.subject !== renewed.leaf.issuer) return undefined;
  return {
    cause: `the new file lacks ${nameOf(intermediate, renewed.leaf)}`,
    fix: 'give the whole chain, leaf first',
  };
}

export function describeExpiry(certificate: Certificate): string {
  const { leaf, needed, expires } = certificate;
  const first = needed.find((each) => endOf(each).getTime() === expires.getTime()) ?? leaf;
  return `${nameOf(first, leaf)} expires ${expires.toISOString()}, in ${daysLeft(certificate)} days`;
}

function daysLeft({ expires }: Certificate): number {
  return Math.floor((expires.getTime() - Date.now()) / DAY_MS);
}

function nameOf(certificate: X509Certificate, leaf: X509Certificate): string {
  if (certificate === leaf) return 'the certificate';
  return `the intermediate ${quote(certificate.subject?.replaceAll('\n', ', '))}`;
}
