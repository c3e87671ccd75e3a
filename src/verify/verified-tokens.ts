import { hash } from 'node:crypto';

const digestOf = (token: string): string => hash('sha256', token, 'base64');

/** Tokens whose signature has passed. It holds digests, so a token of any length takes under 100 bytes. */
export class VerifiedTokens {
  readonly #digests = new Set<string>();
  readonly #slots: string[] = [];

  constructor(private readonly capacity: number = 100_000) {}

  has(token: string): boolean {
    return this.#digests.has(digestOf(token));
  }

  add(token: string): void {
    const digest = digestOf(token);
    if (this.#digests.has(digest)) return;
    // When full, it forgets at random. By age, it would forget each of a long round just before its turn.
    const { length } = this.#slots;
    const slot = length < this.capacity ? length : Math.floor(Math.random() * length);
    this.#digests.delete(this.#slots[slot] ?? '');
    this.#slots[slot] = digest;
    this.#digests.add(digest);
  }
}
