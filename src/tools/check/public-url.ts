import type { Config } from '../../bridge/config/config.js';
import { jwksUriPaths } from '../../bridge/config/public-paths.js';
import { canonicalJson } from '../../bridge/keys/canonical.js';
import { discoveryMetadata } from '../../bridge/keys/discovery.js';
import { findRoute, type RouteMatch } from '../../bridge/paths.js';
import { quote } from '../../common/errors/quote.js';
import { DISCOVERY_PATH, JWKS_PATH, keysOf } from '../../common/jwks.js';
import { baseOf } from '../../common/parse/urls.js';
import { describeResponse, download, findUncheckedTls } from '../../verify/download.js';
import { crossesLoopback } from '../../verify/locator.js';
import { fail, failFromError, ok, type Step, warn } from '../step.js';
import type { BasilKeys } from './basil.js';
import { checkPublicKeys } from './public-keys.js';
import { checkTokenAt } from './token.js';

interface Target {
  /** Where discovery is looked for. */
  base: string;
  /** The key URLs to check. Each may be behind a different cache. */
  keyUrls: string[];
  trustDomain?: string;
  /** The URL names the keys of one bridge, at another address than the issuer's. */
  isReplica?: boolean;
}

/** What a verifier gets at the public address, compared with what Basil says now. */
export async function checkPublicUrl(
  url: URL,
  config: Config,
  basil?: BasilKeys,
  token?: string,
): Promise<Step[]> {
  const target = targetOf(url, config);
  const hasTls = [target.base, ...target.keyUrls].some((each) => each.startsWith('https:'));
  const unchecked = hasTls && findUncheckedTls();
  const steps = unchecked ? [fail('public-tls', unchecked)] : [];
  try {
    steps.push(await checkDiscovery(target, config));
    for (const keysUrl of target.keyUrls) {
      const answer = await download(keysUrl);
      steps.push(await checkPublicKeys(answer, target.trustDomain, config, basil));
      if (token !== undefined)
        steps.push(await checkTokenAt(keysUrl, token, keysOf(answer.json) ?? []));
    }
  } catch (error) {
    steps.push(failFromError('public-url', error));
  }
  return steps;
}

/** `url` is the bridge's base or one of its routes. */
function targetOf(url: URL, config: Config): Target {
  const { issuer, jwksUri } = config;
  const given = baseOf(url);
  if (given === jwksUri) return { base: issuer ?? url.origin, keyUrls: [url.href] };

  const route = given === issuer ? undefined : (findRoute(given) ?? findAlias(given, config));
  const base = route?.base ?? given;
  const namesKeys = route !== undefined && route.name !== 'discovery';
  const isReplica = namesKeys && issuer !== undefined && base !== issuer;
  if (isReplica || route?.trustDomain) {
    return { base, keyUrls: [url.href], trustDomain: route?.trustDomain, isReplica };
  }
  // With discovery, verifiers go to jwks-uri, and the issuer's host need not serve the keys.
  if (!namesKeys && issuer && jwksUri && !crossesLoopback(base, jwksUri))
    return { base, keyUrls: [jwksUri] };
  const own = namesKeys ? url.href : base + JWKS_PATH;
  return { base, keyUrls: [...new Set([own, jwksUri ?? own])] };
}

function findAlias(url: string, config: Config): RouteMatch | undefined {
  // The shortest, so that the issuer's own path stays in the base.
  const path = jwksUriPaths(config).findLast((each) => url.endsWith(each));
  if (path === undefined) return undefined;
  return { name: 'jwks', base: url.slice(0, -path.length), trustDomain: undefined };
}

async function checkDiscovery({ base, isReplica }: Target, config: Config): Promise<Step> {
  const { issuer } = config;
  const name = 'public-discovery';
  const restart = 'restart the bridge with this config, and purge any cache in front of it';
  const answer = await download(base + DISCOVERY_PATH);
  const { json } = answer;
  if (!json) {
    if (issuer === undefined && answer.status === 404)
      return ok(name, 'none, and jwks.issuer is not set');
    const fix = 'have the proxy pass this path on, and restart the bridge if jwks.issuer is new';
    return fail(name, { cause: describeResponse(answer), fix });
  }

  if (issuer !== undefined && json.issuer !== issuer) {
    const cause = `it names the issuer ${quote(json.issuer)}, but jwks.issuer is ${issuer}`;
    return fail(name, { cause, fix: restart });
  }
  // OpenID Connect Discovery §4.3: verifiers reject a document that names another address.
  if (json.issuer !== base && !isReplica) {
    return fail(name, {
      cause: `it names the issuer ${quote(json.issuer)}, but is served at ${base}`,
      fix: `give --url the address that verifiers use, which jwks.issuer must equal; or, to check this one replica, give its config and --url ${base}${JWKS_PATH}`,
    });
  }
  const expected = discoveryMetadata(issuer ?? base, config.jwksUri, config.discovery);
  if (json.jwks_uri !== expected.jwks_uri) {
    return fail(name, {
      cause: `it sends verifiers to ${quote(json.jwks_uri)} for the keys, but this config to ${expected.jwks_uri}`,
      fix: "give check the running bridge's bridge.jwks-uri; if it has none, find out who answers there",
    });
  }
  if (!isReplica && crossesLoopback(base, String(json.jwks_uri))) {
    return warn(
      name,
      `it points to ${json.jwks_uri}, which is plain HTTP between loopback and the network; our verifiers take ${base}${JWKS_PATH} instead, but others follow it`,
      'give bridge.jwks-uri an https URL, or remove it',
    );
  }
  // §4.2.
  const type = answer.headers.get('content-type');
  if (!/^application\/json\s*(?:;|$)/i.test(type ?? '')) {
    const found = type === null ? 'with no Content-Type' : `as ${quote(type)}`;
    return warn(
      name,
      `it is served ${found}, which Nimbus and other strict clients reject`,
      'have it served as application/json',
    );
  }
  const member = Object.keys({ ...json, ...expected }).find(
    (each) => canonicalJson(json[each]) !== canonicalJson(expected[each]),
  );
  if (member !== undefined) {
    return warn(name, `its ${quote(member)} is not what this config gives`, restart);
  }
  return isReplica
    ? ok(name, `matches this config; ${issuer} itself was not fetched`)
    : ok(name, `consistent with ${base}`);
}
