import { isIP } from 'node:net';
import type { Config } from '../config/config.js';
import { isLoopback } from '../config/exposure.js';
import { hostOf } from '../config/urls.js';
import type { Certificate } from '../tls/certificate.js';
import { fail, ok, type Step, warn } from './step.js';

const DAY_MS = 86_400_000;
const RENEW_WITHIN_DAYS = 14;

/** Whether anyone on the network could change the keys on their way. */
export function checkTransport(
  { issuer, jwksUri, tls }: Config,
  certificate?: Certificate,
): Step[] {
  const steps = certificate ? checkCertificate(certificate, issuer) : [];
  if (issuer !== undefined) steps.push(checkUrl('jwks.issuer', issuer, tls !== undefined));
  if (jwksUri !== undefined) steps.push(checkUrl('bridge.jwks-uri', jwksUri, tls !== undefined));
  return steps;
}

function checkUrl(key: string, url: string, hasTls: boolean): Step {
  const name = key.slice(key.indexOf('.') + 1);
  const fix = `give ${key} an https URL`;
  if (url.startsWith('https:')) return ok(name, url);
  if (hasTls) return warn(name, `${url} is plain HTTP, but the listener has TLS on`, fix);
  if (isLoopback(hostOf(url))) return ok(name, url);
  return warn(name, `${url} sends verifiers to plain HTTP beyond loopback`, fix);
}

function checkCertificate(certificate: Certificate, issuer: string | undefined): Step[] {
  const steps = [checkValidity(certificate)];
  if (issuer === undefined) return steps;

  const host = hostOf(issuer);
  const { leaf } = certificate;
  // Go and browsers ignore the common name, so only alternative names count.
  const covers = isIP(host) ? leaf.checkIP(host) : leaf.checkHost(host, { subject: 'never' });
  // Only a warning: behind a TLS proxy, the issuer's name is on the proxy's certificate.
  const coverage = covers
    ? ok('certificate-host', `covers ${host}`)
    : warn(
        'certificate-host',
        `does not cover ${host}, only ${leaf.subjectAltName ?? 'its common name'}`,
        `issue one for ${host}, unless a proxy in front holds that certificate`,
      );
  return [...steps, coverage];
}

function checkValidity({ leaf, expires }: Certificate): Step {
  const starts = new Date(leaf.validFrom);
  if (starts.getTime() > Date.now()) {
    const cause = `not valid before ${starts.toISOString()}`;
    return fail('certificate', { cause, fix: "check this host's clock" });
  }
  const days = Math.floor((expires.getTime() - Date.now()) / DAY_MS);
  const fix = 'renew it; the bridge picks up the new files by itself';
  if (days < 0) return fail('certificate', { cause: `expired ${expires.toISOString()}`, fix });
  const detail = `expires ${expires.toISOString()}, in ${days} days`;
  return days < RENEW_WITHIN_DAYS ? warn('certificate', detail, fix) : ok('certificate', detail);
}
