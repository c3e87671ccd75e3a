import type { Config } from '../config/config.js';
import { Failure } from '../failure.js';
import { canonicalKeys } from '../keys/canonical.js';
import type { KeySet } from '../keys/document.js';
import { Publisher } from '../keys/publisher.js';
import { sizeWarnings } from '../keys/size-warnings.js';
import type { Log } from '../log/logger.js';
import type { Bundles } from '../spiffe.js';
import { clip } from '../text.js';
import { OutageLog } from './outage-log.js';
import type { Answer, Keys } from './source.js';

/** What Basil said last, and what may be served because of it. Both refresh modes feed it. */
export class KeyState {
  /** Unix time in seconds; 0 until it has happened. */
  lastSuccessAt = 0;
  lastChangeAt = 0;

  readonly #publisher: Publisher;
  readonly #outageLog: OutageLog;
  readonly #staleMs: number;
  #keys: Keys | undefined;
  #currentAt = 0;
  #isFailing = false;
  #lastLogged: KeySet | undefined;

  constructor(
    config: Pick<Config, 'trustDomains' | 'staleIfErrorSecs'>,
    private readonly log: Log,
  ) {
    this.#publisher = new Publisher(config.trustDomains);
    this.#outageLog = new OutageLog(log);
    this.#staleMs = config.staleIfErrorSecs * 1000;
  }

  record(event: Bundles | Failure): void {
    if (event instanceof Failure) {
      this.#isFailing = true;
      // Anything but an outage may mean that the keys were withdrawn, so they never come back.
      if (!event.isOutage) this.#keys = undefined;
      this.#outageLog.failed(event);
      return;
    }

    const { main, domains } = this.#publisher.publish(event);
    this.#keys = { main, domains, stale: false };
    this.#isFailing = false;
    this.markCurrent();
    if (main instanceof Failure) {
      this.#outageLog.failed(main);
    } else {
      this.lastSuccessAt = Date.now() / 1000;
      this.#outageLog.succeeded();
      this.#noteChange(main);
    }
  }

  /** The keys held count as current up to now; `stale-if-error-secs` runs from here. */
  markCurrent(): void {
    if (!this.#isFailing) this.#currentAt = performance.now();
  }

  answer(): Answer {
    return this.#isFailing ? this.staleAnswer() : this.#keys;
  }

  /** The last good keys, if an outage is on and they may still bridge it. */
  staleAnswer(): Answer {
    const mayBridge = this.#isFailing && performance.now() - this.#currentAt < this.#staleMs;
    return mayBridge && this.#keys ? { ...this.#keys, stale: true } : undefined;
  }

  #noteChange(set: KeySet): void {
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
    for (const { cause, fix } of sizeWarnings(set)) {
      this.log('warn', 'the key set is too large for some verifiers', { cause, fix });
    }
  }
}

function kidsOf(set: KeySet | undefined): Set<string> {
  return new Set(set?.keys.map((key) => key.kid).filter((kid) => typeof kid === 'string'));
}
