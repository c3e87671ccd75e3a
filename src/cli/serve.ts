import { runBridge } from '../bridge/bridge.js';
import type { Flags } from '../bridge/config/sources.js';
import { createLog, logFindings } from '../common/log/logger.js';
import { streamSink } from '../common/log/stream-sink.js';
import { runDaemon } from './daemon.js';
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
