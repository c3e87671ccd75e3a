import { Failure } from '../../common/errors/failure.js';
import { clip } from '../../common/errors/quote.js';
import { type Log, logFindings } from '../../common/log/logger.js';
import { OutageLog } from '../../common/log/outage-log.js';
import type { Config } from '../config/config.js';
import { canonicalKeys } from '../keys/canonical.js';
import type { JwksDocument } from '../keys/document.js';
import { keyFindings } from '../keys/findings.js';
import { haveSameKeys, type Publication, Publisher } from '../keys/publisher.js';

interface Keys extends Publication {
  /** True if these keys were fetched before an outage that is still going on. */
  readonly stale: boolean;
}

/** Undefined when there are no keys to give; the cause is then in the log. */
export type ReadResult = Keys | undefined;

/** Decides when to call Basil. This interface is all that the routes know of the refresh modes. */
export interface KeySource {
  /**
   * Never rejects, and settles within `timeout-ms`, not counting pauses of this process. A result
   * that is already known is returned directly, without a promise.
   */
  read(): ReadResult | Promise<ReadResult>;
  close(): void;
}

/**
 * Basil's latest answer, and which keys may be served as a result. Both refresh modes update it.
 */
export class KeyState {
  readonly publisher: Publisher;
  /** Unix time in seconds; 0 until it has happened. */
  lastSuccessAt = 0;
  lastChangeAt = 0;

  readonly #outageLog: OutageLog;
  readonly #staleMs: number;
  #keys: Keys | undefined;
  #currentAt = 0;
  #isFailing = false;
  #lastLogged: JwksDocument | undefined;

  constructor(
    config: Pick<Config, 'trustDomains' | 'staleIfErrorSecs'>,
    private readonly log: Log,
  ) {
    this.publisher = new Publisher(config.trustDomains);
    this.#outageLog = new OutageLog(log);
    this.#staleMs = config.staleIfErrorSecs * 1000;
  }

  /** `currentAt` is the latest moment at which a message is known to have been true. */
  record(event: Publication | Failure, currentAt: number = performance.now()): void {
    if (event instanceof Failure) {
      this.#isFailing = true;
      // A refusal may mean that the keys were withdrawn, so drop them and never serve them as
      // stale.
      if (!event.isOutage) this.#keys = undefined;
      this.#outageLog.failed(event);
      return;
    }

    const { main, domains } = event;
    this.#keys = { main, domains, stale: false };
    this.#isFailing = false;
    this.#currentAt = currentAt;
    if (main instanceof Failure) {
      this.#outageLog.failed(main);
    } else {
      this.lastSuccessAt = Date.now() / 1000;
      this.#outageLog.succeeded();
      this.#noteChange(main);
    }
  }

  /** Whether a message or a refusal would change which keys are served. */
  differsFrom(event: Publication | Failure): boolean {
    if (event instanceof Failure) return this.#keys !== undefined;
    return !this.#keys || !haveSameKeys(this.#keys, event);
  }

  /** The keys held were current up to `time`; `stale-if-error-secs` runs from there. */
  markCurrent(time: number): void {
    if (!this.#isFailing) this.#currentAt = time;
  }

  /** The cached keys may have been withdrawn, so they must not be served during an outage. */
  forbidStale(): void {
    this.#currentAt = Number.NEGATIVE_INFINITY;
  }

  /** The keys of the last message, unless a refusal has come since. */
  lastKeys(): ReadResult {
    return this.#keys;
  }

  /** Like `lastKeys`, but during an outage only for as long as `stale-if-error-secs` allows. */
  answer(): ReadResult {
    return this.#isFailing ? this.staleKeys() : this.#keys;
  }

  /** What could be served if there were an outage now. */
  staleKeys(): ReadResult {
    const mayServeStale = performance.now() - this.#currentAt < this.#staleMs;
    return mayServeStale && this.#keys ? { ...this.#keys, stale: true } : undefined;
  }

  #noteChange(set: JwksDocument): void {
    if (set.etag === this.#lastLogged?.etag) return;
    const previous = this.#lastLogged;
    this.#lastLogged = set;
    if (previous && canonicalKeys(previous.keys) === canonicalKeys(set.keys)) return;
    const [before, after] = [kidsOf(previous), kidsOf(set)];
    this.lastChangeAt = this.lastSuccessAt;
    this.log('info', 'keys changed', {
      added: [...after].filter((kid) => !before.has(kid)).map(clip),
      removed: [...before].filter((kid) => !after.has(kid)).map(clip),
      keys: set.keys.length,
    });
    logFindings(this.log, keyFindings(set));
  }
}

function kidsOf(set: JwksDocument | undefined): Set<string> {
  return new Set(set?.keys.map((key) => key.kid).filter((kid) => typeof kid === 'string'));
}
