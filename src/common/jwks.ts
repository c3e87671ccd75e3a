// What the bridge and the verifier must agree on: where a JWK Set is found, and what one is.
import { isObject } from './parse/json.js';

export const JWKS_PATH = '/jwks.json';
export const DISCOVERY_PATH = '/.well-known/openid-configuration';

/** Undefined if `set` is not a JWK Set. go-spiffe writes an empty one as `{"keys":null}`. */
export function keysOf(set: unknown): unknown[] | undefined {
  if (!isObject(set)) return undefined;
  if (set.keys === null) return [];
  return Array.isArray(set.keys) ? set.keys : undefined;
}
