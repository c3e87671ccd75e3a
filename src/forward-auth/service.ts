import { isDeepStrictEqual } from 'node:util';
import { startListeners } from '../common/daemon/listeners.js';
import { messageOf } from '../common/errors/system-errors.js';
import { type Log, type LogLevel, throttledWarnings } from '../common/log/logger.js';
import { LIMITS } from '../common/server/limits.js';
import { textReply } from '../common/server/replies.js';
import { VERSION } from '../common/system/generated.js';
import { RUNTIME } from '../common/system/runtime.js';
import { KeyCache, LONGEST_WAIT_MS } from '../verify/key-cache.js';
import type { ForwardAuthConfig } from './config.js';
import { findingsOf } from './findings.js';
import { answerWithVerdicts, type Gate } from './verdicts.js';

// Longer than proxies keep an idle connection, so that theirs is the side that closes it.
const KEEP_ALIVE_MS = 180_000;
// Caddy and Traefik pass all of a client's headers on, and the path once more.
const HEADER_BYTES = 64 * 1024;
const OVERLOADED = textReply(503, 'forward-auth is overloaded\n', { 'retry-after': '1' });

export interface ForwardAuth {
  /** If `load` throws or a new URL gives no keys, that is logged and the old rules stay. */
  reload(load: () => ForwardAuthConfig): Promise<void>;
  close(): Promise<void>;
}

export async function runForwardAuth(
  initial: ForwardAuthConfig,
  log: Log,
  setLogLevel: (level: LogLevel) => void,
): Promise<ForwardAuth> {
  const gate: Gate = { policy: initial.policy, cache: new KeyCache(initial.url, log) };
  // prom-client is slow to load, and costs memory.
  const metrics = initial.adminListen && new (await import('./metrics.js')).VerdictMetrics(gate);
  const warn = throttledWarnings(log, 'request refused');
  const listeners = await startListeners({
    main: {
      name: 'verdicts',
      setting: initial.nameOf('listen'),
      address: initial.listen,
      createHandler: () => answerWithVerdicts(gate, log, metrics?.countVerdict),
    },
    admin: initial.adminListen &&
      metrics && { setting: initial.nameOf('admin-listen'), address: initial.adminListen, metrics },
    answerMs: LONGEST_WAIT_MS,
    keepAliveMs: KEEP_ALIVE_MS,
    busyReply: OVERLOADED,
    limits: { ...LIMITS, headerBytes: HEADER_BYTES },
    log,
    isReady: async () =>
      Boolean(gate.cache.current() ?? (await gate.cache.fresh().catch(() => {}))),
    logBadRequest: (fields) => warn(fields.reason, fields),
    onClosed: () => gate.cache.close(),
  });

  function announce(msg: string, config: ForwardAuthConfig, fields?: object): void {
    const { url, iss } = config;
    const { onlyRule, rules, sites } = config.policy;
    const what = onlyRule
      ? { audience: onlyRule.audience[0], allow: [...onlyRule.allow] }
      : { rules: [...rules.keys()], sites: [...sites.keys()] };
    log('info', msg, { ...fields, keys: url.href, iss, ...what });
    for (const finding of findingsOf(config)) log('warn', 'a setting looks wrong', finding);
    // Start fetching, so that the first request finds keys and a wrong URL is logged now.
    gate.cache.current();
  }
  announce('listening', initial, {
    version: VERSION,
    runtime: RUNTIME,
    url: listeners.url,
    admin: listeners.adminUrl,
  });

  let appliedText = initial.text;
  async function apply(next: ForwardAuthConfig): Promise<void> {
    if (next.url.href !== gate.cache.url.href) {
      const cache = new KeyCache(next.url, log);
      await cache.fresh().catch((error) => {
        cache.close();
        throw error;
      });
      gate.cache.close();
      gate.cache = cache;
    }
    gate.policy = next.policy;
    setLogLevel(next.logLevel);
    announce('config reloaded', next);
    if (next.text === appliedText) {
      log('warn', 'the config file has not changed', {
        fix: 'if you edited it, mount its directory: a file that is bind-mounted by itself keeps its old bytes when an editor replaces it',
      });
    }
    appliedText = next.text;
    if (isDeepStrictEqual([next.listen, next.adminListen], [initial.listen, initial.adminListen]))
      return;
    log('warn', 'a setting looks wrong', {
      cause: 'a reload does not change listen or admin-listen',
      fix: 'restart forward-auth',
    });
  }

  async function reload(load: () => ForwardAuthConfig): Promise<void> {
    try {
      await apply(load());
      if (metrics) metrics.isConfigApplied = true;
    } catch (error) {
      log('error', 'cannot reload the config; the old rules stay', { cause: messageOf(error) });
      if (metrics) metrics.isConfigApplied = false;
    }
  }

  // Reloads run one at a time, or a slow one could overwrite a later one.
  let reloads = Promise.resolve();
  return { close: listeners.close, reload: (load) => (reloads = reloads.then(() => reload(load))) };
}
