import { quote } from '../common/errors/quote.js';
import { DISCOVERY_PATH, JWKS_PATH, keysOf } from '../common/jwks.js';
import { baseOf, isHttpUrl } from '../common/parse/urls.js';
import { type Download, describeResponse, download } from './download.js';
import { NoKeys } from './errors.js';
import { isLocalUrl } from './transports.js';

// How often the search is repeated, in case the keys have moved to another URL.
const SEARCH_EVERY_MS = 5000;

/** Finds the key set that `url` stands for: a bridge, its discovery document or the set itself. */
export class Locator {
  readonly #candidates: string[];
  /** Replaced by a new object when a search ends, so that an overlapping search can detect that. */
  #found: { url?: string; note?: string } = {};
  #searchDueAt = 0;
  /** What the candidates have answered so far, in a search that waits for its next step. */
  #misses: Download[] = [];

  constructor(private readonly url: URL) {
    const base = baseOf(url);
    const namesDocument = base.endsWith('.json') || base.endsWith(DISCOVERY_PATH);
    this.#candidates = namesDocument
      ? [url.href]
      : [base + DISCOVERY_PATH, url.href, base + JWKS_PATH];
  }

  get keysUrl(): string | undefined {
    return this.#found.url;
  }

  /** Sends exactly one GET. Returns the key set, or undefined if finding it needs another step. */
  async step(get: (url: string) => Promise<Download>): Promise<Download | undefined> {
    const [found, misses] = [this.#found, this.#misses.splice(0)];
    const knownUrl = misses.length === 0 && performance.now() < this.#searchDueAt && found.url;
    if (!knownUrl) this.#searchDueAt = performance.now() + SEARCH_EVERY_MS;
    const answer = await get(knownUrl || String(this.#candidates[misses.length]));
    // Of searches that overlap, the first to end counts.
    if (!knownUrl && found === this.#found) this.#recordAnswer(answer, misses);
    if (answer.url !== this.keysUrl) return undefined;
    if (keysOf(answer.json)) return answer;
    throw new NoKeys(`found no key set: ${describeResponse(answer)}${this.#found.note ?? ''}`);
  }

  #recordAnswer(answer: Download, earlier: Download[]): void {
    const isKeySet = keysOf(answer.json) !== undefined;
    if (isKeySet || answer.json?.jwks_uri !== undefined) {
      // Clear the old URL first, so that it is dropped even if `#follow` rejects the new one.
      this.#found = {};
      this.#misses = [];
      this.#searchDueAt = performance.now() + SEARCH_EVERY_MS;
      this.#found = isKeySet ? { url: answer.url } : this.#follow(answer);
      return;
    }
    const misses = [...earlier, answer];
    if (misses.length === this.#candidates.length) throw this.#explain(misses);
    if (misses.length > this.#misses.length) this.#misses = misses;
  }

  #follow(discovery: Download): { url: string; note?: string } {
    const jwksUri = discovery.json?.jwks_uri;
    if (!isHttpUrl(jwksUri))
      throw new NoKeys(`discovery gives the jwks_uri ${quote(jwksUri)}, which is no URL`);
    const url = new URL(jwksUri).href;
    if (crossesLoopback(discovery.url, url)) {
      const base = baseOf(this.url).replace(DISCOVERY_PATH, '');
      const note = `; discovery points to ${url}, but plain HTTP is not followed between loopback and the network, so give the keys' own URL`;
      return { url: (base.endsWith('.json') ? this.url.origin : base) + JWKS_PATH, note };
    }
    if (discovery.url.startsWith('https:') && !url.startsWith('https:'))
      throw new NoKeys(`discovery over HTTPS points to ${url}; give jwks.issuer an https URL`);
    return { url };
  }

  #explain(misses: Download[]): NoKeys {
    const mayBeWrongPath = misses.length > 1 && baseOf(this.url) !== this.url.origin;
    const example = this.url.origin + JWKS_PATH;
    const hint = mayBeWrongPath
      ? `; give the issuer, or the keys' own URL, such as ${example}`
      : '';
    return new NoKeys(`found no key set: ${misses.map(describeResponse).join(', and ')}${hint}`);
  }
}

/**
 * Whether discovery at `from` points to plain HTTP across the line between loopback and the network.
 * Any local user may answer on our loopback, and anyone on the path may answer beyond it.
 */
export function crossesLoopback(from: string, jwksUri: string): boolean {
  return jwksUri.startsWith('http:') && isLocalUrl(from) !== isLocalUrl(jwksUri);
}

/** One search, with its steps back to back. */
export async function downloadKeySet(url: URL): Promise<Download> {
  const locator = new Locator(url);
  let keySet: Download | undefined;
  while (!keySet) keySet = await locator.step(download);
  return keySet;
}
