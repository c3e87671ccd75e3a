import { createLog, type Log, type LogLevel } from '../common/log/logger.js';
import { streamSink } from '../common/log/stream-sink.js';
import { type ForwardAuthFlags, loadForwardAuthConfig } from '../forward-auth/config.js';
import { describePolicy, explainRequest } from '../forward-auth/explain.js';
import { findingsOf } from '../forward-auth/findings.js';
import { runForwardAuth } from '../forward-auth/service.js';
import { runDaemon } from './daemon.js';
import { tryAddresses } from './dry-run.js';
import { print, warn } from './process.js';

/**
 * Runs `--check`, or `--explain` if a request is given. Neither binds a port or calls the bridge.
 */
export function checkRules(flags: ForwardAuthFlags, request: string | undefined): void {
  const config = loadForwardAuthConfig(flags);
  const { policy } = config;
  const lines = request === undefined ? describePolicy(policy) : explainRequest(policy, request);
  for (const line of lines) print(line);
  for (const finding of findingsOf(config)) warn(finding);
}

/** Throws if `forward-auth` would not start. */
export async function tryForwardAuth(flags: ForwardAuthFlags): Promise<void> {
  const { listen, adminListen } = loadForwardAuthConfig(flags);
  await tryAddresses({ listen, 'admin-listen': adminListen });
}

export async function forwardAuth(flags: ForwardAuthFlags): Promise<void> {
  const config = loadForwardAuthConfig(flags);
  const sink = streamSink(process.stdout, 'auto');
  let logAtLevel = createLog(config.logLevel, sink);
  const log: Log = (level, msg, fields) => logAtLevel(level, msg, fields);
  function setLogLevel(level: LogLevel): void {
    logAtLevel = createLog(level, sink);
  }

  await runDaemon(
    log,
    () => runForwardAuth(config, log, setLogLevel),
    async (service) => {
      if (flags.config !== undefined) await service.reload(() => loadForwardAuthConfig(flags));
    },
  );
}
