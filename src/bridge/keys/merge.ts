import { Failure } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import type { JsonObject } from '../../common/parse/json.js';
import { canonicalJson } from './canonical.js';
import { type JwksDocument, makeDocument } from './document.js';

/** One set from those of several domains, in the order given, with each key once. */
export function mergeKeySets(sets: ReadonlyMap<string, JwksDocument>): JwksDocument | Failure {
  const keysByContent = new Map<string, JsonObject>();
  const domainsByKid = new Map<unknown, string>();

  for (const [domain, set] of sets) {
    for (const key of set.keys) {
      const content = canonicalJson(key);
      if (keysByContent.has(content)) continue;
      const holder = domainsByKid.get(key.kid);
      if (holder !== undefined) {
        return new Failure(
          'kid_conflict',
          `kid ${quote(key.kid)} names two different keys, in ${quote(holder)} and ${quote(domain)}`,
          'rotate one of them, or publish fewer domains in bridge.trust-domains',
        );
      }
      if (key.kid !== undefined) domainsByKid.set(key.kid, domain);
      keysByContent.set(content, key);
    }
  }

  const keys = [...keysByContent.values()];
  const [first] = sets.values();
  // With nothing to merge, Basil's own bytes go out.
  if (sets.size === 1 && first?.keys.length === keys.length) return first;
  return { ...makeDocument(Buffer.from(JSON.stringify({ keys }))), keys };
}
