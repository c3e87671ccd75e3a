import { messageOf } from '../common/errors/system-errors.js';
import { keysOf } from '../common/jwks.js';
import type { Log } from '../common/log/logger.js';
import { OutageLog } from '../common/log/outage-log.js';
import { type Download, download } from './download.js';
import { NoKeys } from './errors.js';
import { KeySet } from './key-set.js';
import { Locator } from './locator.js';
import { requestInBackground, type Transport } from './transports.js';

const MAX_AGE_MS = 5000;
const IDLE_AFTER_MS = 60_000;
const POLLING_TICK_MS = 1000;
// This stays under a proxy's limit of ten.
const MAX_TICKS_PER_SEC = 8;
const URGENT_TICK_MS = 1000 / MAX_TICKS_PER_SEC;
const TIMEOUT_MS = 4000;
export const LONGEST_WAIT_MS: number = URGENT_TICK_MS + TIMEOUT_MS;
// A restart of the bridge or of Basil is shorter than this, so requests wait this long for keys.
const SHORT_OUTAGE_MS = 1500;
// A fetch may be merely slow, but one that fails after this long marks the outage as long.
const STUCK_MS = 3000;
// How long a request waits while the server hangs. This is enough for every step of discovery, so
// the first request after an outage is served.
const ONE_TRY_MS = 600;

/** docs/architecture.md describes them. */
type CacheState = 'idle' | 'polling' | 'urgent' | 'closed';

/** A response from the keys' URL. `keys` is undefined if it has no usable key. */
interface FetchedKeys {
  readonly url: string;
  readonly body: Buffer;
  readonly keys: KeySet | undefined;
  /** When the request was sent. A key may have been withdrawn at any moment since. */
  readonly requestedAt: number;
}

type TickResult =
  /** Discovery needs another request. */
  | { kind: 'searching' }
  | { kind: 'failed'; cause: string }
  | { kind: 'keys'; fetched: FetchedKeys };

interface Outage {
  readonly cause: string;
  readonly since: number;
  /** Whether the outage has certainly lasted longer than requests should wait for keys. */
  readonly isLong: boolean;
  readonly failsSlowly: boolean;
}

/**
 * The bridge's keys, never older than five seconds. Fetches overlap, so a stuck one holds up no
 * other.
 */
export class KeyCache {
  #latest: FetchedKeys | undefined;
  #outage: Outage | undefined;
  #usedAt = Number.NEGATIVE_INFINITY;
  /** When the last few ticks were, newest first. */
  #tickTimes: number[] = [];
  #hadKeysAt = performance.now();
  /** Set while a search for the keys waits for its next step. */
  #searchBeganAt: number | undefined;
  #isClosed = false;
  #locator: Locator;
  #timer: NodeJS.Timeout | undefined;
  readonly #waiters = new Set<{ arrivedAt: number; settle(keys?: KeySet): void }>();
  readonly #requests = new Set<AbortController>();
  readonly #outageLog: OutageLog;

  constructor(
    readonly url: URL,
    log: Log,
    private readonly transport: Transport = requestInBackground,
  ) {
    this.#locator = new Locator(url);
    this.#outageLog = new OutageLog(log, 3);
  }

  /** The age of the last usable keys. With none yet, the time since the start. */
  get ageMs(): number {
    return performance.now() - this.#hadKeysAt;
  }

  /**
   * The cached keys, or undefined if there are none or they are too old. Each call keeps the
   * background polling going for a minute.
   */
  current(): KeySet | undefined {
    this.#markUsed();
    // Defer the fetch, so that a caller who calls `fresh` next can use that same fetch.
    this.#timer ??= setTimeout(() => this.#schedule()).unref();
    return this.#keysAt(this.#usedAt);
  }

  /**
   * Returns keys from a fetch that starts after this call. Waits through a short outage, and throws
   * `NoKeys` in a longer one.
   */
  async fresh(): Promise<KeySet> {
    if (this.#isClosed) throw new NoKeys('the verifier is closed');
    this.#markUsed();
    const keys = await new Promise<KeySet | undefined>((resolve) => {
      const settle = (found?: KeySet): void => {
        clearTimeout(deadline);
        this.#waiters.delete(waiter);
        resolve(found);
      };
      const isHung = this.#outage?.isLong && this.#outage.failsSlowly;
      const deadline = setTimeout(settle, isHung ? ONE_TRY_MS : LONGEST_WAIT_MS);
      const waiter = { arrivedAt: this.#usedAt, settle };
      this.#waiters.add(waiter);
      this.#schedule();
    });
    if (keys) return keys;
    throw new NoKeys(this.#outage?.cause ?? `no keys came from ${this.url} in time`);
  }

  close(): void {
    this.#isClosed = true;
    this.#latest = undefined;
    this.#reset();
    this.#settleWaiters(Number.POSITIVE_INFINITY, undefined);
  }

  #stateAt(now: number): CacheState {
    if (this.#isClosed) return 'closed';
    if (now - this.#usedAt >= IDLE_AFTER_MS) return 'idle';
    return this.#waiters.size > 0 || this.#searchBeganAt !== undefined ? 'urgent' : 'polling';
  }

  #keysAt(now: number): KeySet | undefined {
    const latest = this.#latest;
    if (!latest || latest.url !== this.#locator.keysUrl) return undefined;
    return now - latest.requestedAt < MAX_AGE_MS ? latest.keys : undefined;
  }

  #markUsed(): void {
    const now = performance.now();
    if (this.#stateAt(now) === 'idle') this.#reset();
    this.#usedAt = now;
  }

  /**
   * Forgets the outage, the keys' URL and open fetches, which are out of date after an idle period.
   */
  #reset(): void {
    this.#outage = undefined;
    this.#searchBeganAt = undefined;
    this.#locator = new Locator(this.url);
    for (const request of this.#requests) request.abort();
    this.#requests.clear();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const now = performance.now();
    const state = this.#stateAt(now);
    if (state === 'idle' || state === 'closed') return;
    // If the cache is unused during an outage, let the open fetches end before starting another. An
    // unbroken chain of pending connects would keep the process alive.
    const isUnused = state === 'polling' && this.#usedAt < (this.#tickTimes[0] ?? now);
    const shouldSkipTick = isUnused && this.#outage && this.#requests.size > 0;
    if (now >= this.#nextTickAt(state) && !shouldSkipTick) void this.#tick(now);
    const waitMs = Math.ceil(this.#nextTickAt(state) - now);
    this.#timer = setTimeout(() => this.#schedule(), waitMs > 0 ? waitMs : POLLING_TICK_MS).unref();
  }

  /** Outside an outage, the steps of a search have no gap, as far as the rate limit allows. */
  #nextTickAt(state: CacheState): number {
    const gapMs = state === 'urgent' ? URGENT_TICK_MS : POLLING_TICK_MS;
    const isNextStep = this.#searchBeganAt !== undefined && !this.#outage;
    const last = this.#tickTimes[0] ?? Number.NEGATIVE_INFINITY;
    const oldest = this.#tickTimes[MAX_TICKS_PER_SEC - 1] ?? Number.NEGATIVE_INFINITY;
    return Math.max(isNextStep ? last : last + gapMs, oldest + 1000);
  }

  /** Sends one GET, which is for the keys or a step of the search for them. */
  async #tick(requestedAt: number): Promise<void> {
    this.#tickTimes = [requestedAt, ...this.#tickTimes].slice(0, MAX_TICKS_PER_SEC);
    const beganAt = this.#searchBeganAt ?? requestedAt;
    this.#searchBeganAt = undefined;
    const request = new AbortController();
    const giveUp = (): void => request.abort(new Error(`no answer within ${TIMEOUT_MS} ms`));
    const timeout = setTimeout(giveUp, TIMEOUT_MS).unref();
    this.#requests.add(request);
    const result = await this.#fetch(requestedAt, request.signal);
    clearTimeout(timeout);
    const wasReset = !this.#requests.delete(request);
    // Responses can arrive out of order, and an older one must not bring a withdrawn key back.
    if (wasReset || (this.#latest && this.#latest.requestedAt > requestedAt)) return;

    if (result.kind === 'searching') this.#searchBeganAt = beganAt;
    else if (result.kind === 'failed') this.#fail(result.cause, requestedAt, beganAt);
    else this.#store(result.fetched);
    this.#schedule();
  }

  async #fetch(requestedAt: number, signal: AbortSignal): Promise<TickResult> {
    try {
      const keySet = await this.#locator.step((url) => download(url, signal, this.transport));
      if (!keySet) return { kind: 'searching' };
      return { kind: 'keys', fetched: await this.#read(keySet, requestedAt) };
    } catch (error) {
      return { kind: 'failed', cause: messageOf(error) };
    }
  }

  async #read({ url, body, json }: Download, requestedAt: number): Promise<FetchedKeys> {
    if (this.#latest?.body.equals(body)) return { ...this.#latest, url, requestedAt };
    const keys = new KeySet(keysOf(json) ?? []);
    return { url, body, requestedAt, keys: (await keys.hasUsableKey()) ? keys : undefined };
  }

  #store(fetched: FetchedKeys): void {
    const { url, requestedAt } = fetched;
    this.#latest = fetched;
    if (!fetched.keys) {
      const cause = `${url} has no usable key; it must publish one for ES256, ES384, or RS256 with at least 2048 bits`;
      this.#fail(cause, requestedAt);
      return;
    }
    this.#hadKeysAt = requestedAt;
    this.#outage = undefined;
    this.#outageLog.succeeded();
    if (this.#keysAt(performance.now())) this.#settleWaiters(requestedAt, fetched.keys);
  }

  /**
   * Records a failed fetch. A failed search proves an outage only as of `beganAt`, its first step,
   * so requests that arrived later keep waiting.
   */
  #fail(cause: string, requestedAt: number, beganAt = requestedAt): void {
    const now = performance.now();
    const { since = now, isLong: wasLong = false } = this.#outage ?? {};
    const isLong = wasLong || beganAt - since >= SHORT_OUTAGE_MS || now - requestedAt >= STUCK_MS;
    this.#outage = { cause, since, isLong, failsSlowly: now - requestedAt > ONE_TRY_MS };
    this.#outageLog.failed({ cause });
    if (isLong) this.#settleWaiters(beganAt, undefined);
  }

  #settleWaiters(requestedAt: number, keys: KeySet | undefined): void {
    for (const { arrivedAt, settle } of this.#waiters) if (arrivedAt <= requestedAt) settle(keys);
  }
}
