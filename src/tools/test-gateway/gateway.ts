import http from 'node:http';
import https from 'node:https';
import { isIP } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../common/errors/system-errors.js';
import { hostOf } from '../../common/parse/urls.js';
import type { UserRequest } from './request.js';

const TIMEOUT_MS = 15_000;
const POLL_MS = 200;
// A gateway may have several workers, each with its own cache.
const ANSWERS_IN_A_ROW = 20;

/** A request that a gateway must reject. */
export interface BadRequest {
  /** What a report calls it. */
  what: string;
  token?: string;
  headers?: Record<string, string>;
  /** What to change if it is admitted, where that is not its step's usual advice. */
  fix?: string;
}

export interface Page {
  status: number;
  isAdmitted: boolean;
  body: string;
}

/** The user's gateway, as a client sees it. */
export class Gateway {
  /** This host's address on its last connection to the gateway. */
  ownAddress = '127.0.0.1';

  constructor(
    readonly url: URL,
    readonly request: UserRequest,
    readonly waitSecs: number,
    private readonly showProgress: (text: string) => void,
  ) {}

  /** One request on a new connection, with no proxy and no redirect. It throws if nothing answers. */
  async send(token: string | undefined, more: Record<string, string> = {}): Promise<Page> {
    const { request, Agent } = this.url.protocol === 'https:' ? https : http;
    const { method, body, headers, tokenHeader } = this.request;
    const proof = tokenHeader ? { [tokenHeader]: token } : { authorization: `Bearer ${token}` };
    const host = hostOf(this.url.href);
    const options = {
      method,
      headers: { ...headers, ...more, ...(token && proof) },
      // As in curl, the certificate must fit the URL, and not a Host header.
      servername: isIP(host) ? '' : host,
      agent: new Agent(),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    };
    try {
      const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
        request(this.url, options, resolve).on('error', reject).end(body);
      });
      this.ownAddress = response.socket.localAddress ?? this.ownAddress;
      const status = response.statusCode ?? 0;
      return { status, isAdmitted: status >= 200 && status < 300, body: await text(response) };
    } catch (error) {
      const reason = options.signal.aborted ? 'it timed out' : messageOf(error) || codeOf(error);
      throw new Error(`the gateway gave no answer (${reason})`, { cause: error });
    }
  }

  async admits(token: string | undefined, more?: Record<string, string>): Promise<boolean> {
    const { status, isAdmitted } = await this.send(token, more);
    if (status === 429) throw new Error('the gateway answered 429, which is no verdict');
    return isAdmitted;
  }

  /** Whether it gives that verdict so many times in a row that every worker is likely to agree. */
  async always(verdict: 'admits' | 'rejects', ...tokens: string[]): Promise<boolean> {
    for (const token of tokens)
      for (let count = 0; count < ANSWERS_IN_A_ROW; count++)
        if ((await this.admits(token)) !== (verdict === 'admits')) return false;
    return true;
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
