// Settings that work, but are probably not what the operator wants.
import type { Finding, Problem } from '../../common/errors/failure.js';
import { type Address, isLoopback, listenUrl } from '../../common/parse/addresses.js';
import { hostOf } from '../../common/parse/urls.js';
import { findWorldWritableDirectory } from '../../common/server/addresses.js';
import type { Config } from './config.js';
import { flagNameOf } from './settings.js';
import { findUrlMistake } from './url-mistakes.js';

/** The warnings about the settings that both `serve` and `check` report. */
export function settingFindings(config: Config): Finding[] {
  const { listen, adminListen, tls, maxAgeSecs, discovery, issuer, ignored } = config;
  const findings: Finding[] = [...ignored];
  const add = (name: string, problem: Problem | undefined | false): void => {
    if (problem) findings.push({ name, ...problem });
  };

  add('listen', findWorldWritableDirectory(listen) ?? (!tls && findPlainHttp(listen)));
  add('admin-listen', adminListen && findWorldWritableDirectory(adminListen));
  for (const [key, url] of [
    ['jwks.issuer', issuer],
    ['bridge.jwks-uri', config.jwksUri],
  ] as const) {
    if (url === undefined) continue;
    const written = String(config.given.get(key)?.written);
    add(flagNameOf(key), findUrlMistake(key, written, url) ?? findPlainUrl(key, url, Boolean(tls)));
  }
  add(
    'max-age-secs',
    maxAgeSecs === 0 && {
      cause: 'with max-age=0, jose4j caches the keys for an hour',
      fix: 'set bridge.max-age-secs to 1 or more',
    },
  );
  add(
    'discovery',
    discovery &&
      !issuer && {
        cause: 'bridge.discovery has no effect, because discovery is off',
        fix: 'set jwks.issuer',
      },
  );
  return findings;
}

function findPlainHttp(listen: Address): Omit<Finding, 'name'> | undefined {
  if ('path' in listen || isLoopback(listen.host)) return undefined;
  return {
    msg: 'serving plain HTTP beyond loopback',
    cause: `${listenUrl(listen, false)} is plain HTTP beyond loopback: whoever is on the path can swap the keys`,
    fix: 'turn on [jwks.tls], or let only a TLS proxy reach this address',
  };
}

function findPlainUrl(key: string, url: string, hasTls: boolean): Problem | undefined {
  if (url.startsWith('https:')) return undefined;
  const fix = `give ${key} an https URL`;
  if (hasTls) return { cause: `${url} is plain HTTP, but the listener has TLS on`, fix };
  if (isLoopback(hostOf(url))) return undefined;
  return { cause: `${url} sends verifiers to plain HTTP beyond loopback`, fix };
}
