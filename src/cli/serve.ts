import { runBridge } from '../bridge.js';
import { createLog } from '../telemetry/logger.js';
import { streamSink } from '../telemetry/stream-sink.js';
import { type ConfigOptions, HOW_TO_ENABLE, loadConfig } from './load-config.js';
import { stopSignal } from './process.js';

const LOG_FLUSH_MS = 200;

export async function serve(options: ConfigOptions): Promise<void> {
  const config = loadConfig(options);
  const sink = streamSink(process.stdout);
  if (!config.enable) {
    // Whatever log-level says, since this is all that the run does.
    createLog('info', sink)('info', 'the listener is off', { fix: HOW_TO_ENABLE });
    return;
  }

  const stopped = stopSignal();
  const starting = runBridge(config, sink);
  // Also without TLS, where the default for SIGHUP would end the process.
  process.on('SIGHUP', () => starting.then((bridge) => bridge.reloadCertificate()).catch(() => {}));
  const bridge = await starting;

  const signal = await stopped;
  createLog(config.logLevel, sink)('info', 'stopping', { signal });
  await bridge.close();
  // Log lines that a stalled reader never takes would keep the process alive.
  setTimeout(() => process.exit(), LOG_FLUSH_MS).unref();
}
