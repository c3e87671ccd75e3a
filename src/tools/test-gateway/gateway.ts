import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../common/errors/system-errors.js';

const TIMEOUT_MS = 15_000;
const POLL_MS = 200;

export interface Page {
  status: number;
  isAdmitted: boolean;
  body: string;
}

/** The user's gateway, as a client sees it. */
export class Gateway {
  constructor(
    readonly url: URL,
    readonly waitSecs: number,
    private readonly showProgress: (text: string) => void,
  ) {}

  /** One GET on a new connection, with no proxy and no redirect. It throws if nothing answers. */
  async get(token: string | undefined, more: Record<string, string> = {}): Promise<Page> {
    const { get, Agent } = this.url.protocol === 'https:' ? https : http;
    const headers = { ...more, ...(token && { authorization: `Bearer ${token}` }) };
    const options = { headers, agent: new Agent(), signal: AbortSignal.timeout(TIMEOUT_MS) };
    try {
      const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
        get(this.url, options, resolve).on('error', reject);
      });
      const status = response.statusCode ?? 0;
      return { status, isAdmitted: status >= 200 && status < 300, body: await text(response) };
    } catch (error) {
      const reason = options.signal.aborted ? 'it timed out' : messageOf(error) || codeOf(error);
      throw new Error(`the gateway gave no answer (${reason})`, { cause: error });
    }
  }

  async admits(token: string | undefined): Promise<boolean> {
    return (await this.get(token)).isAdmitted;
  }

  /**
   * Polls `isDone`, passing it the elapsed seconds, until it returns true or `waitSecs` have
   * passed.
   */
  async waitFor(what: string, isDone: (seconds: number) => Promise<boolean>): Promise<boolean> {
    const startedAt = performance.now();
    try {
      for (; ; await sleep(POLL_MS)) {
        const seconds = (performance.now() - startedAt) / 1000;
        if (await isDone(seconds)) return true;
        if (seconds >= this.waitSecs) return false;
        this.showProgress(`waiting for ${what}: ${Math.floor(seconds)} of ${this.waitSecs} s`);
      }
    } finally {
      this.showProgress('');
    }
  }
}
