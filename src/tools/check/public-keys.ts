import type { Config } from '../../bridge/config/config.js';
import { canonicalKeys } from '../../bridge/keys/canonical.js';
import { type JwksDocument, makeDocument } from '../../bridge/keys/document.js';
import { Failure } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import { keysOf } from '../../common/jwks.js';
import { isObject } from '../../common/parse/json.js';
import { type Download, describeResponse } from '../../verify/download.js';
import { fail, ok, type Step, warn } from '../step.js';
import { type BasilKeys, checkBasil, EMPTY_SET } from './basil.js';

const NAME = 'public-keys';

/** Compares a download with the whole set, or with one trust domain's. */
export async function checkPublicKeys(
  answer: Download,
  trustDomain: string | undefined,
  config: Config,
  basil: BasilKeys | undefined,
): Promise<Step> {
  const { url, json, body, headers } = answer;
  if (basil && trustDomain !== undefined && !basil.domains.has(trustDomain)) {
    const cause = `this config does not publish the trust domain ${quote(trustDomain)}`;
    return fail(NAME, { cause, fix: 'correct the URL, or bridge.trust-domains' });
  }
  const keys = keysOf(json);
  if (!keys) {
    const fix = 'check the proxy, and that the bridge behind it is running and reaches Basil';
    return fail(NAME, { cause: describeResponse(answer), fix });
  }
  if (!basil) {
    return fail(NAME, { cause: "cannot be compared with Basil's", fix: 'fix the failure above' });
  }

  const setOf = (from: BasilKeys | undefined): JwksDocument | undefined => {
    const set = trustDomain === undefined ? from?.keySet : from?.domains.get(trustDomain);
    return set instanceof Failure ? undefined : set;
  };
  // On a mismatch, fetch from Basil again, since it may have rotated after the first call.
  const match =
    compare(answer, setOf(basil)) ?? compare(answer, setOf((await checkBasil(config)).keys));
  if (match) return keys.length > 0 ? match : fail(NAME, EMPTY_SET);

  if (kidsOf(keys) === kidsOf(setOf(basil)?.keys ?? [])) {
    return fail(NAME, {
      cause: `${url} serves other bytes than Basil's, and has changed the keys under their kids`,
      fix: 'find out who rewrites the answer, and have it passed on unchanged',
    });
  }
  const age = headers.get('age');
  const cached = age === null ? '' : `, Age ${quote(age)}`;
  return fail(NAME, {
    cause: `${url} serves other bytes than Basil's, with other keys (they hash to ${makeDocument(body).etag}${cached})`,
    fix: 'purge the stale proxy or CDN and lower bridge.max-age-secs; if there is none, find out who answers there',
  });
}

function compare(answer: Download, current: JwksDocument | undefined): Step | undefined {
  const { url, body, json } = answer;
  if (current?.body.equals(body)) return ok(NAME, `${url} serves Basil's current bytes`);
  const isSame = current && canonicalKeys(current.keys) === canonicalKeys(keysOf(json) ?? []);
  if (!isSame || isAmbiguous(answer)) return undefined;
  return warn(
    NAME,
    `${url} serves Basil's current keys, but the bytes differ in layout or order, which defeats ETags`,
    'tokens still verify; stop the proxy from rewriting them, or if the order varies, set bridge.refresh = "watch"',
  );
}

/** Whether another parser could find other keys: in a repeated member, or one such as "KEYS". */
function isAmbiguous({ body, json }: Download): boolean {
  const countStrings = (text: string): number => text.replace(/\\./g, '').split('"').length;
  const keysMembers = Object.keys(json ?? {}).filter((name) => /^keys$/iu.test(name));
  return (
    keysMembers.length > 1 || countStrings(body.toString()) !== countStrings(JSON.stringify(json))
  );
}

function kidsOf(keys: readonly unknown[]): string {
  return canonicalKeys(keys.map((key) => (isObject(key) ? key.kid : key) ?? null));
}
