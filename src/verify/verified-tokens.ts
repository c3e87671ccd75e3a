import { hash } from 'node:crypto';
import type { JsonObject } from '../common/parse/json.js';

/** What is remembered of a token whose signature has passed. */
export interface VerifiedToken {
  /**
   * The token's registered claims, once they have been accepted. They are validated on every use.
   */
  claims: JsonObject | undefined;
}

const digestOf = (token: string): string => hash('sha256', token, 'base64');

/** Tokens whose signature has passed, by their digests, so that no token stays in memory. */
export class VerifiedTokens {
  readonly #byDigest = new Map<string, VerifiedToken>();
  readonly #slots: string[] = [];

  constructor(private readonly capacity: number = 100_000) {}

  find(token: string): VerifiedToken | undefined {
    return this.#byDigest.get(digestOf(token));
  }

  add(token: string): VerifiedToken {
    const digest = digestOf(token);
    const known = this.#byDigest.get(digest);
    if (known) return known;
    // Evict at random. LRU would miss every time once the tokens in use outnumber the slots.
    const { length } = this.#slots;
    const slot = length < this.capacity ? length : Math.floor(Math.random() * length);
    this.#byDigest.delete(this.#slots[slot] ?? '');
    this.#slots[slot] = digest;
    const verified = { claims: undefined };
    this.#byDigest.set(digest, verified);
    return verified;
  }
}
