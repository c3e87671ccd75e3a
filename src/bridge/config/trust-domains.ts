import { BadValue } from '../../common/parse/values.js';
import { parseTrustDomain } from '../../common/spiffe/id.js';
import type { TrustDomains } from '../keys/publisher.js';

export function parseTrustDomains(value: unknown): TrustDomains {
  if (!Array.isArray(value) || value.length === 0) {
    throw new BadValue('write a list of names such as ["example.org"], or ["*"] for all');
  }
  if (value.includes('*')) {
    if (value.length > 1) throw new BadValue('"*" already means all; write either it or the names');
    return 'all';
  }
  return [...new Set(value.map(parseTrustDomain))].sort();
}
