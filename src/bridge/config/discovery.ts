import { quote } from '../../common/errors/quote.js';
import { isObject, type JsonObject } from '../../common/parse/json.js';
import { BadValue } from '../../common/parse/values.js';

const SET_ELSEWHERE = new Map([
  ['issuer', 'jwks.issuer'],
  ['jwks_uri', 'bridge.jwks-uri'],
]);
// OpenID Connect Discovery §3: the other members that end in "_supported" are booleans.
const LIST = /_(?:types|values|modes|methods|locales)_supported$|^(?:scopes|claims)_supported$/;

/** The members to add to the discovery document, or to replace in it. */
export function parseDiscovery(value: unknown): JsonObject {
  if (!isObject(value)) throw new BadValue('write [bridge.discovery] with the members below it');
  for (const [name, member] of Object.entries(value)) {
    // Go's JSON decoder matches names with Unicode case folding.
    const setting = SET_ELSEWHERE.get(name.toUpperCase().normalize('NFKC').toLowerCase());
    if (setting) throw new BadValue(`${quote(name)} cannot be set here; set ${setting}`);
    if (!isJson(member)) {
      throw new BadValue(`write ${quote(name)} as text, a number, true, false, a list or a table`);
    }
    if (LIST.test(name) && !Array.isArray(member)) {
      throw new BadValue(`write ${quote(name)} as a list`);
    }
  }
  return value;
}

/**
 * Rejects TOML's dates, inf and nan, which JSON lacks. Also rejects null, because clients expect a
 * member with no value to be left out.
 */
function isJson(value: unknown): boolean {
  if (Array.isArray(value) || isObject(value)) return Object.values(value).every(isJson);
  return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
}
