import { isDeepStrictEqual } from 'node:util';
import { adminRoutes } from '../common/daemon/admin-routes.js';
import type { ListenerName } from '../common/daemon/metrics.js';
import { messageOf } from '../common/errors/system-errors.js';
import { type Log, type LogLevel, rareWarnings } from '../common/log/logger.js';
import type { Address } from '../common/parse/addresses.js';
import { toRequestListener } from '../common/server/adapter.js';
import type { BadRequestObserver } from '../common/server/bad-requests.js';
import { LIMITS } from '../common/server/limits.js';
import { type Listener, listen } from '../common/server/listener.js';
import { textReply } from '../common/server/replies.js';
import type { RequestListener } from '../common/server/send.js';
import { VERSION } from '../common/system/generated.js';
import { KeyCache, LONGEST_WAIT_MS } from '../verify/key-cache.js';
import type { ForwardAuthConfig } from './config.js';
import { findingsOf } from './findings.js';
import { answerWithVerdicts, type Gate } from './verdicts.js';

// Longer than proxies keep an idle connection, so that theirs is the side that closes it.
const KEEP_ALIVE_MS = 180_000;
// Caddy and Traefik pass all of a client's headers on, and the path once more.
const HEADER_BYTES = 64 * 1024;
const STAY_AWAKE_MS = 30_000;
const OVERLOADED = textReply(503, 'forward-auth is overloaded\n', { 'retry-after': '1' });

export interface ForwardAuth {
  /** If `load` throws or a new URL gives no keys, that is logged and the old rules stay. */
  reload(load: () => ForwardAuthConfig): Promise<void>;
  close(): Promise<void>;
}

export async function runForwardAuth(
  first: ForwardAuthConfig,
  log: Log,
  setLogLevel: (level: LogLevel) => void,
): Promise<ForwardAuth> {
  const gate: Gate = { policy: first.policy, cache: new KeyCache(first.url, log) };
  // prom-client is slow to load, and costs memory.
  const metrics = first.adminListen && new (await import('./metrics.js')).VerdictMetrics(gate);
  // Otherwise the keys of an idle process would age, which looks like an outage to monitoring.
  if (metrics) setInterval(() => gate.cache.current(), STAY_AWAKE_MS).unref();
  const warn = rareWarnings(log, 'request refused');
  const observer =
    (listener: ListenerName): BadRequestObserver =>
    (reason, cause) => {
      metrics?.countBadRequest(listener, reason);
      warn(reason, { listener, reason, cause });
    };
  const serve = (
    name: ListenerName,
    address: Address,
    answer: RequestListener,
  ): Promise<Listener> =>
    listen(answer, {
      setting: first.nameOf(name === 'admin' ? 'admin-listen' : 'listen'),
      address,
      answerMs: LONGEST_WAIT_MS,
      keepAliveMs: KEEP_ALIVE_MS,
      busyReply: OVERLOADED,
      log,
      onBadRequest: observer(name),
      limits: { ...LIMITS, headerBytes: HEADER_BYTES },
    });
  const hasKeys = async (): Promise<boolean> =>
    Boolean(gate.cache.current() ?? (await gate.cache.fresh().catch(() => {})));

  let main: Listener | undefined;
  let admin: Listener | undefined;
  async function close(): Promise<void> {
    await Promise.all([main?.close(), admin?.close()]);
    gate.cache.close();
  }
  try {
    const verdicts = answerWithVerdicts(gate, log, metrics?.countVerdict);
    main = await serve('verdicts', first.listen, verdicts);
    if (first.adminListen && metrics) {
      const routes = adminRoutes(hasKeys, metrics.registry, log);
      admin = await serve('admin', first.adminListen, toRequestListener(routes, observer('admin')));
    }
  } catch (error) {
    await close();
    throw error;
  }

  function announce(msg: string, config: ForwardAuthConfig, fields?: object): void {
    const { url, iss } = config;
    const { onlyRule, rules, sites } = config.policy;
    const what = onlyRule
      ? { audience: onlyRule.audience[0], allow: onlyRule.allow && [...onlyRule.allow] }
      : { rules: [...rules.keys()], sites: [...sites.keys()] };
    log('info', msg, { ...fields, keys: url.href, iss, ...what });
    for (const finding of findingsOf(config)) log('warn', 'a setting looks wrong', finding);
    // So that the first request finds keys, and a wrong URL shows now.
    gate.cache.current();
  }
  announce('listening', first, { version: VERSION, url: main.url, admin: admin?.url });

  let appliedText = first.text;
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
    if (isDeepStrictEqual([next.listen, next.adminListen], [first.listen, first.adminListen]))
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

  // One at a time, or a slow one would undo a later one.
  let reloads = Promise.resolve();
  return { close, reload: (load) => (reloads = reloads.then(() => reload(load))) };
}
