// What Basil's issuer keys are, and what it publishes of them.

/**
 * The labels that make a key in Basil's catalog an issuer whose tokens verifiers can distinguish
 * from forged ones.
 */
export const ISSUER_LABELS = 'svid_kind=jwt, trust_domain=<name> and spiffe_id=spiffe://<name>';

/** What Basil signs with, in the order of its discovery document. */
export const ALGORITHMS = ['RS256', 'ES256', 'ES384'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

/** One message of `FetchJWTBundles`: each trust domain's JWK Set, by its SPIFFE ID. */
export type Bundles = Readonly<Record<string, Buffer>>;
