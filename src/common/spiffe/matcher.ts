// An `allow` list. Each entry is a whole SPIFFE ID, or ends in "/*" to match every ID below it.
import { BadValue, parseNamed } from '../parse/values.js';
import { trustDomainOf } from './id.js';

export function parseCaller(value: unknown): string {
  if (typeof value === 'string' && trustDomainOf(value.replace(/\/\*$/, ''))) return value;
  throw new BadValue(
    'write a whole SPIFFE ID, such as "spiffe://example.org/web", or end it in "/*" for every ID below it; there is no other pattern',
  );
}

/** Undefined if no list is given. `name` is the setting's name, for error messages. */
export function parseAllow(name: string, value: unknown): ReadonlySet<string> | undefined {
  return parseNamed(name, value, (list) => {
    if (!Array.isArray(list))
      throw new BadValue('write a list, such as ["spiffe://example.org/web"]');
    // A hole in the list must not pass as "not given".
    const ids: string[] = Array.from(list, (id) => id ?? '');
    return new Set(ids.map((id, index) => parseNamed(`${name}[${index}]`, id, parseCaller)));
  });
}

/** Looks up each parent path of `sub`, so the cost does not depend on the length of the list. */
export function isAllowed(sub: string, allow: ReadonlySet<string>): boolean {
  if (allow.has(sub)) return true;
  for (let end = sub.indexOf('/', 'spiffe://'.length); end > 0; end = sub.indexOf('/', end + 1))
    if (allow.has(`${sub.slice(0, end)}/*`)) return true;
  return false;
}
