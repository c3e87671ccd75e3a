import { BlockList, isIP } from 'node:net';
import { formatAddress } from '../config/addresses.js';
import type { Certificate } from '../config/certificate.js';
import type { Config } from '../config/config.js';
import { fail, ok, type Step, warn } from './step.js';

const DAY_MS = 86_400_000;
const RENEW_WITHIN_DAYS = 14;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

function isLoopback(host: string): boolean {
  return host === 'localhost' || LOOPBACK.check(host, isIP(host) === 6 ? 'ipv6' : 'ipv4');
}

const hostOf = (url: string): string => new URL(url).hostname.replace(/^\[|\]$/g, '');

/** Whether anyone on the network could change the keys on their way. */
export function checkTransport({ listen, issuer, tls }: Config, certificate?: Certificate): Step[] {
  const steps = certificate ? checkCertificate(certificate, issuer) : [];
  const url = `${tls ? 'https' : 'http'}://${formatAddress(listen)}`;
  steps.push(
    tls || isLoopback(listen.host)
      ? ok('listen', `${url} (not bound now)`)
      : warn(
          'listen',
          `${url} is plain HTTP beyond loopback: whoever is on the path can swap the keys`,
          'turn on [jwks.tls], or let only a TLS proxy reach this address',
        ),
  );
  if (issuer === undefined) return steps;

  return [...steps, checkIssuer(issuer, tls !== undefined)];
}

function checkIssuer(issuer: string, hasTls: boolean): Step {
  const fix = 'give jwks.issuer an https URL';
  if (issuer.startsWith('https:')) return ok('issuer', issuer);
  if (hasTls) return warn('issuer', `${issuer} is plain HTTP, but the listener has TLS on`, fix);
  if (isLoopback(hostOf(issuer))) return ok('issuer', issuer);
  return warn('issuer', `${issuer} sends verifiers to plain HTTP beyond loopback`, fix);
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
