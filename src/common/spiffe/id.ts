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

export function isTrustDomain(name: string): boolean {
  return TRUST_DOMAIN.test(name);
}

/** Undefined if `id` is not a SPIFFE ID. */
export function trustDomainOf(id: unknown): string | undefined {
  return typeof id === 'string' && !DOT_SEGMENT.test(id) ? SPIFFE_ID.exec(id)?.[1] : undefined;
}

/** The first character in the path of a `spiffe://` URI that a SPIFFE ID may not have. */
export function findForbiddenCharacter(id: unknown): string | undefined {
  return /^spiffe:\/\/[^/]+\/[\w./-]*([^\w./-])/u.exec(typeof id === 'string' ? id : '')?.[1];
}

/** What makes a key in Basil's catalog an issuer whose tokens can be told from forged ones. */
export const ISSUER_LABELS = 'svid_kind=jwt, trust_domain=<name> and spiffe_id=spiffe://<name>';

/** What Basil signs with, in the order of its discovery document. */
export const ALGORITHMS = ['RS256', 'ES256', 'ES384'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

/** One message of `FetchJWTBundles`: each trust domain's JWK Set, by its SPIFFE ID. */
export type Bundles = Readonly<Record<string, Buffer>>;

/** Which to publish: sorted bare names, every domain that Basil has, or (unset) its only one. */
export type TrustDomains = readonly string[] | 'all' | undefined;
