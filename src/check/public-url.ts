import type { Config } from '../config/config.js';
import { baseOf } from '../config/urls.js';
import { isReordered } from '../keys/canonical.js';
import { keysOf } from '../keys/check-bundle.js';
import { type KeySet, makeDocument } from '../keys/document.js';
import { DISCOVERY_PATH, findRoute, JWKS_PATH, jwksUriPaths, type RouteMatch } from '../paths.js';
import { quote } from '../text.js';
import { type Download, describeAnswer, download } from '../verify/download.js';
import { checkBasil } from './basil.js';
import { fail, failFromError, ok, type Step, warn } from './step.js';
import { checkTokenAt } from './token.js';

/** What a verifier gets at the public address, compared with what Basil says now. */
export async function checkPublicUrl(
  url: URL,
  config: Config,
  basil?: KeySet,
  token?: string,
): Promise<Step[]> {
  const { base, keyUrls } = urlsToCheck(url, config);
  const steps: Step[] = [];
  try {
    steps.push(await checkDiscovery(base, config));
    for (const keysUrl of keyUrls) {
      const answer = await download(keysUrl);
      steps.push(await checkKeys(answer, config, basil));
      if (token !== undefined)
        steps.push(await checkTokenAt(keysUrl, token, keysOf(answer.json) ?? []));
    }
  } catch (error) {
    steps.push(failFromError('public-url', error));
  }
  return steps;
}

/** `url` is the bridge's base or one of its routes. Each key URL may have a cache of its own. */
function urlsToCheck(url: URL, config: Config): { base: string; keyUrls: string[] } {
  const { issuer, jwksUri } = config;
  const given = baseOf(url);
  if (given === jwksUri) return { base: issuer ?? url.origin, keyUrls: [url.href] };

  const route = given === issuer ? undefined : (findRoute(given) ?? findAlias(given, config));
  const base = route?.base ?? given;
  const namesKeys = route !== undefined && route.name !== 'discovery';
  // With discovery, verifiers go to jwks-uri, and the issuer's host need not serve the keys.
  if (!namesKeys && issuer && jwksUri) return { base, keyUrls: [jwksUri] };
  const own = namesKeys ? url.href : base + JWKS_PATH;
  return { base, keyUrls: [...new Set([own, jwksUri ?? own])] };
}

function findAlias(url: string, config: Config): RouteMatch | undefined {
  // The shortest, so that the issuer's own path stays in the base.
  const path = jwksUriPaths(config).findLast((each) => url.endsWith(each));
  return path === undefined
    ? undefined
    : { name: 'jwks', base: url.slice(0, -path.length), trustDomain: undefined };
}

async function checkDiscovery(base: string, config: Config): Promise<Step> {
  const { issuer } = config;
  const name = 'public-discovery';
  const answer = await download(base + DISCOVERY_PATH);
  if (!answer.json) {
    if (issuer === undefined && answer.status === 404)
      return ok(name, 'none, and jwks.issuer is not set');
    const fix = 'have the proxy pass this path on, and restart the bridge if jwks.issuer is new';
    return fail(name, { cause: describeAnswer(answer), fix });
  }

  const { issuer: named, jwks_uri: jwksUri } = answer.json;
  if (issuer !== undefined && named !== issuer) {
    return fail(name, {
      cause: `it names the issuer ${quote(named)}, but jwks.issuer is ${issuer}`,
      fix: 'restart the bridge with this config, and purge any cache in front of it',
    });
  }
  // OpenID Connect Discovery §4.3: verifiers refuse a document that names another address.
  if (named !== base) {
    return fail(name, {
      cause: `it names the issuer ${quote(named)}, but is served at ${base}`,
      fix: 'set jwks.issuer to the address that verifiers use, and give --url that address',
    });
  }
  const expected = config.jwksUri ?? base + JWKS_PATH;
  if (jwksUri !== expected) {
    return fail(name, {
      cause: `it sends verifiers to ${quote(jwksUri)} for the keys, but this config to ${expected}`,
      fix: "give check the running bridge's bridge.jwks-uri; if it has none, find out who answers there",
    });
  }
  return ok(name, `consistent with ${base}`);
}

async function checkKeys(
  answer: Download,
  config: Config,
  basil: KeySet | undefined,
): Promise<Step> {
  const name = 'public-keys';
  const { url } = answer;
  if (answer.status !== 200) {
    const fix = 'check the proxy, and that the bridge behind it is running and reaches Basil';
    return fail(name, { cause: describeAnswer(answer), fix });
  }
  if (!basil) {
    return fail(name, { cause: "cannot be compared with Basil's", fix: 'mend the failure above' });
  }
  const compareWith = (current: KeySet | undefined): Step | undefined => {
    if (current?.body.equals(answer.body)) return ok(name, `${url} serves Basil's current bytes`);
    if (!current || !isReordered(current.body, answer.body)) return undefined;
    return warn(
      name,
      `${url} serves Basil's current keys in another order, and a varying order defeats ETags`,
      'tokens still verify; to get more 304s, set bridge.refresh = "watch"',
    );
  };
  // Basil may have rotated since it was asked.
  const match = compareWith(basil) ?? compareWith((await checkBasil(config)).keys?.keySet);
  if (match) return match;

  const age = answer.headers.get('age');
  const cached = age === null ? '' : `, Age ${quote(age)}`;
  return fail(name, {
    cause: `${url} serves other bytes than Basil's (they hash to ${makeDocument(answer.body).etag}${cached})`,
    fix: 'purge the stale proxy or CDN and lower bridge.max-age-secs; if there is none, find out who answers there',
  });
}
