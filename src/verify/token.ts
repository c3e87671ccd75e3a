// Decodes the parts of a token. Nothing here verifies the signature.
import { isUtf8 } from 'node:buffer';
import type { ProtectedHeaderParameters as Header } from 'jose';
import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { quote } from '../common/errors/quote.js';
import { isObject, type JsonObject, parseJson } from '../common/parse/json.js';
import { ALGORITHMS } from '../common/spiffe/issuer.js';
import { VerifyError } from './errors.js';

const COMPACT_JWS = /^[\w-]+\.[\w-]+\.[\w-]*$/;
const malformed = (message: string, options?: ErrorOptions): VerifyError =>
  new VerifyError('malformed', message, options);

/** Runs the checks that need no key, so that a malformed token causes no request to the bridge. */
export function readHeader(token: string): Header {
  if (token === '') throw malformed('it is empty');
  let header: Header;
  try {
    // jose's decoder passes over white space, and would then blame the signature.
    header = decodeProtectedHeader(COMPACT_JWS.test(token) ? token : '');
  } catch (error) {
    throw malformed('it is not a JWT (three base64url parts joined by dots)', { cause: error });
  }
  const { alg, kid, typ, crit, b64 } = header;
  if (!ALGORITHMS.some((allowed) => allowed === alg)) {
    const message = `the algorithm ${quote(alg)} is not allowed, only ${ALGORITHMS.join(', ')}`;
    throw new VerifyError('algorithm', message);
  }
  // JWT-SVID §2.2 and §2.3: both members are optional.
  if (kid !== undefined && typeof kid !== 'string')
    throw malformed('the kid in its header is not a string');
  if (typ !== undefined && typ !== 'JWT' && typ !== 'JOSE')
    throw malformed(`its typ is ${quote(typ)}, and a JWT-SVID has "JWT", "JOSE" or none`);
  // RFC 7797 §7.
  if (crit && b64 === false) throw malformed('its claims are not encoded, and a JWT must be');
  return header;
}

/** For a token whose signature has passed. jose's `decodeJwt` takes nearly three times as long. */
export function readClaims(token: string): JsonObject {
  const bytes = Buffer.from(token.split('.', 2)[1] ?? '', 'base64url');
  const claims = isUtf8(bytes) && parseJson(bytes.toString());
  if (isObject(claims)) return claims;
  throw malformed('it is not a valid JWT: its claims are not a JSON object');
}
