import { JWKS_PATH } from '../paths.js';
import { ALGORITHMS } from '../spiffe.js';
import { type Document, makeDocument } from './document.js';

/** Byte for byte what Basil's own listener sends: compact, members sorted by name. */
export function discoveryDocument(issuer: string, jwksUri: string = issuer + JWKS_PATH): Document {
  const metadata = {
    id_token_signing_alg_values_supported: ALGORITHMS,
    issuer,
    jwks_uri: jwksUri,
    response_types_supported: ['id_token'],
    subject_types_supported: ['public'],
  };
  return makeDocument(Buffer.from(JSON.stringify(metadata)));
}
