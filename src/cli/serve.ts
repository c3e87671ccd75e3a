import { runBridge } from '../bridge/bridge.js';
import type { Flags } from '../bridge/config/sources.js';
import { loadCertificate } from '../bridge/tls/certificate.js';
import { ConfigError } from '../common/errors/config-error.js';
import { createLog, logFindings } from '../common/log/logger.js';
import { streamSink } from '../common/log/stream-sink.js';
import { findSocketRefusal } from '../common/workload/socket-check.js';
import { runDaemon } from './daemon.js';
import { tryAddresses } from './dry-run.js';
import { HOW_TO_ENABLE, loadBridgeConfig } from './load-config.js';

export async function serve(flags: Flags): Promise<void> {
  const config = loadBridgeConfig(flags);
  const sink = streamSink(process.stdout, config.logFormat);
  if (!config.enable) {
    // Log this at any log-level, since it is the only output of this run.
    const log = createLog('info', sink);
    logFindings(log, config.ignored);
    log('info', 'the listener is off', { fix: HOW_TO_ENABLE });
    return;
  }

  await runDaemon(
    createLog(config.logLevel, sink),
    () => runBridge(config, sink),
    (bridge) => bridge.reloadCertificate(),
  );
}

/** Throws if `serve` would not start, or would refuse Basil's socket. Basil may be down. */
export async function tryServe(flags: Flags): Promise<void> {
  const config = loadBridgeConfig(flags);
  if (!config.enable) throw new ConfigError(`serve would bind nothing; ${HOW_TO_ENABLE}`);
  if (config.tls) await loadCertificate(config.tls);
  const refusal = findSocketRefusal(config.socket, config.socketOwner);
  if (refusal) throw new Error(`${refusal.cause}; ${refusal.fix}`);
  await tryAddresses({ 'jwks.listen': config.listen, 'bridge.admin-listen': config.adminListen });
}
