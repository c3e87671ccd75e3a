import { quote } from '../errors/quote.js';
import { BadValue } from '../parse/values.js';

// SPIFFE-ID §2.1 and §2.2.
const TRUST_DOMAIN = /^[a-z0-9._-]{1,255}$/;
const SPIFFE_ID = /^spiffe:\/\/([a-z0-9._-]{1,255})(?:\/[A-Za-z0-9._-]+)*$/;
const DOT_SEGMENT = /\/\.\.?(?:\/|$)/;

/** `spiffe://Example.org/` and `example.org` both give `example.org`. */
export function bareTrustDomain(text: string): string {
  return text
    .replace(/[A-Z]/g, (letter) => letter.toLowerCase())
    .replace(/^spiffe:\/\//, '')
    .replace(/\/$/, '');
}

export function parseTrustDomain(value: unknown): string {
  const name = typeof value === 'string' ? bareTrustDomain(value.trim()) : '';
  if (TRUST_DOMAIN.test(name)) return name;
  throw new BadValue(
    `${quote(value)} is not a trust domain; write a name such as "example.org", with no path or port`,
  );
}

/** Undefined if `id` is not a SPIFFE ID. */
export function trustDomainOf(id: unknown): string | undefined {
  return typeof id === 'string' && !DOT_SEGMENT.test(id) ? SPIFFE_ID.exec(id)?.[1] : undefined;
}

/** The first character in the path of a `spiffe://` URI that a SPIFFE ID may not have. */
export function findForbiddenCharacter(id: unknown): string | undefined {
  return /^spiffe:\/\/[^/]+\/[\w./-]*([^\w./-])/u.exec(typeof id === 'string' ? id : '')?.[1];
}
