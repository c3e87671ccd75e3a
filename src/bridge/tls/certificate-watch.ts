import { messageOf } from '../../common/errors/system-errors.js';
import type { Log } from '../../common/log/logger.js';
import type { PemPair } from '../../common/server/listener.js';
import type { TlsFiles } from '../config/config.js';
import { type Certificate, checkPemPair, readPemPair } from './certificate.js';
import { expiryOf, findRenewalProblem } from './findings.js';

const POLL_MS = 1000;

const isSame = (a: PemPair, b: PemPair | undefined): boolean =>
  a.cert === b?.cert && a.key === b.key;

/** Picks up renewed files. It compares contents, as file watchers miss renames and link swaps. */
export class CertificateWatch {
  readonly #timer = setInterval(() => this.#enqueue(false), POLL_MS);
  #queue = Promise.resolve();
  #lastRead: PemPair | undefined;
  #lastProblem: string | undefined;

  constructor(
    private readonly files: TlsFiles,
    public current: Certificate,
    private readonly apply: (certificate: Certificate) => void,
    private readonly log: Log,
  ) {}

  reload(): Promise<void> {
    return this.#enqueue(true);
  }

  close(): void {
    clearInterval(this.#timer);
  }

  // Checks run one at a time, so that a slow read of old files cannot finish after a read of new
  // ones.
  #enqueue(isForced: boolean): Promise<void> {
    this.#queue = this.#queue.then(() => this.#checkFiles(isForced));
    return this.#queue;
  }

  /**
   * Throws if the certificate is rejected. Each poll tries it again, so it is used once it is
   * valid.
   */
  #switchTo(renewed: Certificate): void {
    const problem = findRenewalProblem(this.current, renewed);
    if (problem) throw new Error(`${problem.cause}; ${problem.fix}`);
    this.apply(renewed);
    this.current = renewed;
    this.log('info', 'certificate loaded', { expires: new Date(expiryOf(renewed)).toISOString() });
  }

  async #checkFiles(isForced: boolean): Promise<void> {
    try {
      const pair = await readPemPair(this.files);
      // A half-written chain can look complete, so a poll waits until two reads in a row are the
      // same.
      const hasSettled = isSame(pair, this.#lastRead);
      this.#lastRead = pair;
      if (isForced || (hasSettled && !isSame(pair, this.current.asRead))) {
        this.#switchTo(checkPemPair(pair, this.files));
      }
      this.#lastProblem = undefined;
    } catch (error) {
      const cause = messageOf(error);
      if (isForced || cause !== this.#lastProblem) {
        this.log('warn', 'keeping the old certificate', { cause });
      }
      this.#lastProblem = cause;
    }
  }
}
