import { createHash } from 'node:crypto';
import type { JsonObject } from '../../common/parse/json.js';

/** Bytes ready to send. */
export interface Document {
  readonly body: Buffer;
  readonly etag: string;
}

export interface JwksDocument extends Document {
  readonly keys: readonly JsonObject[];
}

/** The ETag is computed as Basil computes it, from the content alone, so replicas agree on it. */
export function makeDocument(body: Buffer): Document {
  return { body, etag: `"${createHash('sha256').update(body).digest('hex')}"` };
}
