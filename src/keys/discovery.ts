import { ALGORITHMS } from '../spiffe.js';
import { type Document, makeDocument } from './document.js';

export const JWKS_PATH = '/jwks.json';
export const DISCOVERY_PATH = '/.well-known/openid-configuration';

/** Byte for byte what Basil's own listener sends: compact, members sorted by name. */
export function discoveryDocument(issuer: string): Document {
  const metadata = {
    id_token_signing_alg_values_supported: ALGORITHMS,
    issuer,
    jwks_uri: issuer + JWKS_PATH,
    response_types_supported: ['id_token'],
    subject_types_supported: ['public'],
  };
  return makeDocument(Buffer.from(JSON.stringify(metadata)));
}
