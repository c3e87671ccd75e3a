import type { Problem } from '../common/errors/failure.js';
import { isLoopback } from '../common/parse/addresses.js';
import { findWorldWritableDirectory } from '../common/server/addresses.js';
import { trustDomainOf } from '../common/spiffe/id.js';
import { findPlainHttpKeys, findUncheckedTls } from '../verify/download.js';
import type { ForwardAuthConfig } from './config.js';
import { findRouteProblems } from './route-warnings.js';
import type { Rule } from './rules.js';

/**
 * Warnings about valid settings that let someone else decide who gets in, or lock out an intended
 * caller.
 */
export function findingsOf(config: ForwardAuthConfig): Problem[] {
  const { url, listen, adminListen, policy, nameOf } = config;
  return [
    url.protocol === 'https:' && findUncheckedTls(),
    findPlainHttpKeys(nameOf('url'), url.href),
    'host' in listen &&
      !isLoopback(listen.host) && {
        cause: `${nameOf('listen')} is plain HTTP beyond loopback: whoever is on the path can read tokens and forge verdicts`,
        fix: "run forward-auth on the proxy's host, on 127.0.0.1 or a Unix socket",
      },
    findWorldWritableDirectory(listen),
    adminListen && findWorldWritableDirectory(adminListen),
    ...[...policy.rules.values()].map(findForeignCaller),
    ...[...policy.sites.values()].flatMap(findRouteProblems),
  ].flatMap((finding) => finding || []);
}

function findForeignCaller({ name, iss, allow }: Rule): Problem | undefined {
  const domain = trustDomainOf(iss);
  const foreign = domain && [...allow].find((id) => id.split('/')[2] !== domain);
  if (!foreign) return undefined;
  return {
    cause: `the rule ${name} allows ${foreign}, but the issuer ${iss} mints for ${domain}`,
    fix: 'correct the trust domain in allow; callers from another issuer need a forward-auth of their own',
  };
}
