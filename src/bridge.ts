import type { Hono } from 'hono';
import { loadCertificate } from './config/certificate.js';
import type { Config } from './config/config.js';
import { DISCOVERY_PATH, JWKS_PATH } from './keys/discovery.js';
import { Failure } from './keys/failure.js';
import { KeyState } from './refresh/key-state.js';
import { RequestSource } from './refresh/request-source.js';
import { WatchSource } from './refresh/watch-source.js';
import { adminRoutes } from './routes/admin.js';
import type { Env } from './routes/app.js';
import { publicRoutes } from './routes/public.js';
import { toRequestListener } from './server/adapter.js';
import { CertificateWatch } from './server/certificate-watch.js';
import { type Listener, type ListenOptions, listen } from './server/listener.js';
import type { RefusalObserver } from './server/refusals.js';
import { createLog, type LogSink } from './telemetry/logger.js';
import type { ListenerName } from './telemetry/refusals.js';
import { WorkloadClient } from './workload/client.js';
import { checkSocket } from './workload/socket-check.js';

type Place = Pick<ListenOptions, 'setting' | 'address' | 'certificate' | 'answersAtOnce'>;

export interface Bridge {
  /** Where it listens, such as `http://127.0.0.1:8201`, with the real port if 0 was asked for. */
  readonly url: string;
  /** The same for `bridge.admin-listen`, if set. */
  readonly adminUrl: string | undefined;
  /** Reads the TLS files again now. A bad pair is logged and leaves the old one serving. */
  reloadCertificate(): Promise<void>;
  /** Finishes the requests in flight, then lets go of the ports and of Basil. */
  close(): Promise<void>;
}

export async function runBridge(config: Config, sink: LogSink): Promise<Bridge> {
  const log = createLog(config.logLevel, sink);
  // First, so that a bad file is found before any port is bound.
  const certificate = config.tls && (await loadCertificate(config.tls));

  const state = new KeyState(config, log);
  // prom-client is slow to load, and most bridges have no admin listener.
  const metrics = config.adminListen && new (await import('./telemetry/metrics.js')).Metrics(state);
  const client = new WorkloadClient(config.socket, config.socketOwner);
  const Source = config.refresh === 'watch' ? WatchSource : RequestSource;
  const source = new Source(client, state, config, log, metrics?.observeCall);

  let main: Listener | undefined;
  let admin: Listener | undefined;
  let renewal: CertificateWatch | undefined;
  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    renewal?.close();
    await Promise.all([main?.close(), admin?.close()]);
    source.close();
  };

  function serve(name: ListenerName, app: Hono<Env>, place: Place): Promise<Listener> {
    const onRefusal: RefusalObserver = (reason, cause) => {
      metrics?.countRefusal(name, reason);
      log('debug', 'request refused', { listener: name, reason, cause });
    };
    const options = { ...place, answerMs: config.timeoutMs, log, onRefusal };
    return listen(toRequestListener(app, onRefusal), options);
  }

  try {
    main = await serve('public', publicRoutes(source, config, log, metrics), {
      setting: 'jwks.listen',
      address: config.listen,
      certificate,
      answersAtOnce: config.refresh === 'watch',
    });
    if (config.adminListen && metrics) {
      admin = await serve('admin', adminRoutes(source, metrics, log), {
        setting: 'bridge.admin-listen',
        address: config.adminListen,
      });
    }
  } catch (error) {
    await close();
    throw error;
  }

  if (config.tls && certificate) {
    const watch = new CertificateWatch(config.tls, certificate, main.setCertificate, log);
    metrics?.watchCertificate(() => watch.current.expires);
    renewal = watch;
  }

  log('info', 'listening', {
    jwks: main.url + JWKS_PATH,
    discovery: config.issuer && main.url + DISCOVERY_PATH,
    issuer: config.issuer,
    admin: admin?.url,
    socket: config.socket,
    refresh: config.refresh,
  });
  // So that a mistyped socket shows now and not at the first request. It costs Basil no call.
  const socketFile = checkSocket(config.socket, config.socketOwner);
  if (socketFile instanceof Failure) state.record(socketFile);

  return {
    url: main.url,
    adminUrl: admin?.url,
    reloadCertificate: async () => renewal?.reload(),
    close: () => (closing ??= close()),
  };
}
