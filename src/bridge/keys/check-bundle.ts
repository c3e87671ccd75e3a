import { isUtf8 } from 'node:buffer';
import { Failure } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import { keysOf } from '../../common/jwks.js';
import { isObject, type JsonObject, parseJson } from '../../common/parse/json.js';
import { type JwksDocument, makeDocument } from './document.js';
import { findUnsafeContent } from './scan.js';

const MAX_BUNDLE_BYTES = 1024 * 1024;

/** A bundle's bytes, untouched, if they are a JWK Set of public keys only. */
export function checkBundle(trustDomain: string, bytes: Buffer): JwksDocument | Failure {
  const refuse = (reason: string): Failure =>
    new Failure(
      'bundle_refused',
      `refusing the bundle of ${quote(trustDomain)}: ${reason}`,
      "check that the socket is Basil's; if a private key was sent, rotate it",
    );

  if (bytes.length > MAX_BUNDLE_BYTES) return refuse('it is larger than 1 MiB');
  if (!isUtf8(bytes)) return refuse('it is not UTF-8');
  const text = bytes.toString();
  const reason = findUnsafeContent(text);
  if (reason) return refuse(reason);

  const set = parseJson(text);
  if (set === undefined) return refuse('it is not valid JSON');
  const keys = keysOf(set);
  if (!keys) return refuse('it has no "keys" array');
  if (!keys.every(isJwk)) return refuse('an entry of "keys" is not an object with a "kty"');
  return { ...makeDocument(bytes), keys };
}

// RFC 7517 §4.1: `kty` is the only member that every JWK has.
function isJwk(value: unknown): value is JsonObject {
  return isObject(value) && typeof value.kty === 'string';
}
