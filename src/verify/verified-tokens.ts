import { hash } from 'node:crypto';
import type { JsonObject } from '../common/parse/json.js';

/** What is remembered of a token whose signature has passed. */
export interface VerifiedToken {
  /**
   * The token's registered claims, once they have been accepted. They are validated on every use.
   */
  claims: JsonObject | undefined;
  mayKeepClaims: boolean;
}

// Basil's tokens have under 1,000 characters. The claims of a longer one could hold much memory.
const MAX_LENGTH_TO_KEEP_CLAIMS = 2048;
// Claims double the size of an entry, so only the newest tokens keep theirs.
const MAX_TOKENS_WITH_CLAIMS = 10_000;

const digestOf = (token: string): string => hash('sha256', token, 'base64');

/** Tokens whose signature has passed, by their digests, so that no token stays in memory. */
export class VerifiedTokens {
  readonly #byDigest = new Map<string, VerifiedToken>();
  readonly #slots: string[] = [];
  readonly #newest: VerifiedToken[] = [];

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
    const verified = {
      claims: undefined,
      mayKeepClaims: token.length <= MAX_LENGTH_TO_KEEP_CLAIMS,
    };
    this.#byDigest.set(digest, verified);
    const older = this.#newest.push(verified) > MAX_TOKENS_WITH_CLAIMS && this.#newest.shift();
    if (older) Object.assign(older, { claims: undefined, mayKeepClaims: false });
    return verified;
  }
}
