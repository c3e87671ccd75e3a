// What the library and forward-auth's config both accept.

import { isHttpUrl } from '../common/parse/urls.js';
import { BadValue, parseNamed, parseUnquoted } from '../common/parse/values.js';
import { trustDomainOf } from '../common/spiffe/id.js';

export function parseIss(value: unknown): string {
  if (trustDomainOf(value) || isHttpUrl(value)) return String(value);
  throw new BadValue(
    'give the issuer key\'s spiffe_id label, such as "spiffe://example.org"; never its name, which forged tokens have',
  );
}

export function parseCaller(value: unknown): string {
  if (typeof value === 'string' && trustDomainOf(value.replace(/\/\*$/, ''))) return value;
  throw new BadValue(
    'write a whole SPIFFE ID, such as "spiffe://example.org/web", or end it in "/*" for every ID below it; there is no other pattern',
  );
}

/** Undefined if no list is given. `name` says where it stands. */
export function parseAllow(name: string, value: unknown): ReadonlySet<string> | undefined {
  return parseNamed(name, value, (list) => {
    if (!Array.isArray(list))
      throw new BadValue('write a list, such as ["spiffe://example.org/web"]');
    // A hole in the list must not pass as "not given".
    const ids: string[] = Array.from(list, (id) => id ?? '');
    return new Set(ids.map((id, index) => parseNamed(`${name}[${index}]`, id, parseCaller)));
  });
}

export function parseAudience(value: unknown): string {
  if (Array.isArray(value)) throw new BadValue('write one name; another needs a rule of its own');
  if (parseUnquoted(value).trim() !== '') return String(value);
  throw new BadValue('it is empty; give the name that tokens are minted for');
}
