// What the library and forward-auth's config both accept.

import { isHttpUrl } from '../common/parse/urls.js';
import { BadValue, parseUnquoted } from '../common/parse/values.js';
import { trustDomainOf } from '../common/spiffe/id.js';

export function parseIss(value: unknown): string {
  if (trustDomainOf(value) || isHttpUrl(value)) return String(value);
  throw new BadValue(
    'give the issuer key\'s spiffe_id label, such as "spiffe://example.org"; never its name, which forged tokens have',
  );
}

export function parseAudience(value: unknown): string {
  if (Array.isArray(value)) throw new BadValue('write one name; another needs a rule of its own');
  if (parseUnquoted(value).trim() !== '') return String(value);
  throw new BadValue('it is empty; give the name that tokens are minted for');
}
