import { JWKS_PATH } from '../../common/jwks.js';
import type { JsonObject } from '../../common/parse/json.js';
import { ALGORITHMS } from '../../common/spiffe/issuer.js';
import { canonicalJson } from './canonical.js';
import { type Document, makeDocument } from './document.js';

export function discoveryMetadata(issuer: string, jwksUri?: string, more?: JsonObject): JsonObject {
  return {
    id_token_signing_alg_values_supported: ALGORITHMS,
    response_types_supported: ['id_token'],
    subject_types_supported: ['public'],
    ...more,
    issuer,
    jwks_uri: jwksUri ?? issuer + JWKS_PATH,
  };
}

/** With the issuer alone, byte for byte what Basil's own listener sends: compact and sorted. */
export function discoveryDocument(issuer: string, jwksUri?: string, more?: JsonObject): Document {
  return makeDocument(Buffer.from(canonicalJson(discoveryMetadata(issuer, jwksUri, more))));
}
