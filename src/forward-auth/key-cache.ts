import { keysOf } from '../keys/check-bundle.js';
import type { Log } from '../log/logger.js';
import { messageOf } from '../system-errors.js';
import { VerifyError } from '../verify/errors.js';
import { downloadKeySet, locateKeySet } from '../verify/locate.js';
import { type KeyFinder, keyFinderOf } from '../verify/signature.js';

const MAX_AGE_MS = 5000;
const REFRESH_MS = 1000;
const IDLE_AFTER_MS = 60_000;
// Eight fetches a second, which leaves room for discovery under a limit of ten requests.
const SPACING_MS = 125;
const FETCH_TIMEOUT_MS = 4000;
export const LONGEST_WAIT_MS: number = SPACING_MS + FETCH_TIMEOUT_MS;

export interface Keys {
  readonly findKey: KeyFinder;
  /** When their fetch began. They may have been withdrawn at any moment since. */
  readonly askedAt: number;
}

/** The bridge's keys, never older than five seconds. Fetches overlap, so a stuck one holds up no other. */
export class KeyCache {
  #keys: Keys | undefined;
  #nextFetch: Promise<Keys> | undefined;
  #askedAt = Number.NEGATIVE_INFINITY;
  #usedAt = performance.now();
  #location: { url: string; foundAt: number } | undefined;
  #isFailing = false;
  readonly #timer = setInterval(() => this.#refresh(), REFRESH_MS).unref();

  constructor(
    private readonly url: URL,
    private readonly log: Log,
  ) {
    this.#refresh();
  }

  /** Undefined if there are none that are young enough. */
  current(): Keys | undefined {
    this.#usedAt = performance.now();
    return this.#keys && this.#usedAt - this.#keys.askedAt < MAX_AGE_MS ? this.#keys : undefined;
  }

  /** Keys from a fetch that begins after this call. All who wait for it share it. */
  fetch(): Promise<Keys> {
    this.#nextFetch ??= new Promise((resolve) => {
      const begin = (): void => {
        this.#nextFetch = undefined;
        this.#askedAt = performance.now();
        resolve(this.#download(this.#askedAt));
      };
      setTimeout(begin, Math.max(0, this.#askedAt + SPACING_MS - performance.now()));
    });
    return this.#nextFetch;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #refresh(): void {
    if (performance.now() - this.#usedAt < IDLE_AFTER_MS) this.fetch().catch(() => {});
  }

  async #download(askedAt: number): Promise<Keys> {
    const signal = AbortSignal.timeout(FETCH_TIMEOUT_MS);
    const known = this.#location && askedAt - this.#location.foundAt < MAX_AGE_MS && this.#location;
    try {
      const { url, json } = await (known
        ? downloadKeySet(known.url, signal)
        : locateKeySet(this.url, signal));
      if (!known) this.#location = { url, foundAt: askedAt };
      // Answers can cross, and the older one must not bring a withdrawn key back.
      if (this.#keys && this.#keys.askedAt > askedAt) return this.#keys;
      if (this.#isFailing) this.log('info', 'keys available again');
      this.#isFailing = false;
      this.#keys = { findKey: keyFinderOf(keysOf(json) ?? []), askedAt };
      return this.#keys;
    } catch (error) {
      if (this.#keys && this.#keys.askedAt > askedAt) return this.#keys;
      if (!this.#isFailing) this.log('error', 'keys unavailable', { cause: messageOf(error) });
      this.#isFailing = true;
      throw new VerifyError('keys_unavailable', messageOf(error));
    }
  }
}
