import { startListeners } from '../common/daemon/listeners.js';
import { Failure } from '../common/errors/failure.js';
import { DISCOVERY_PATH, JWKS_PATH } from '../common/jwks.js';
import { createLog, type Log, type LogSink, logFindings } from '../common/log/logger.js';
import { toRequestListener } from '../common/server/adapter.js';
import type { Env } from '../common/server/app.js';
import { VERSION } from '../common/system/generated.js';
import { RUNTIME } from '../common/system/runtime.js';
import { WorkloadClient } from '../common/workload/client.js';
import { checkSocket } from '../common/workload/socket-check.js';
import type { Config } from './config/config.js';
import { settingFindings } from './config/findings.js';
import { type KeySource, KeyState } from './refresh/key-state.js';
import type { CallObserver } from './refresh/open-calls.js';
import { RequestSource } from './refresh/request-source.js';
import { WatchSource } from './refresh/watch-source.js';
import { publicRoutes } from './routes/public.js';
import { UNAVAILABLE } from './routes/replies.js';
import { type Certificate, loadCertificate } from './tls/certificate.js';
import { CertificateWatch } from './tls/certificate-watch.js';
import { certificateFindings } from './tls/findings.js';

export interface Bridge {
  /** Where it listens, as `http://127.0.0.1:8210` with the real port, or as `unix:///path`. */
  readonly url: string;
  /** The same for `bridge.admin-listen`, if set. */
  readonly adminUrl: string | undefined;
  /** Reads the TLS files again now. A bad pair is logged and leaves the old one serving. */
  reloadCertificate(): Promise<void>;
  /** Finishes the requests in flight, then closes the listeners and the connection to Basil. */
  close(): Promise<void>;
}

export interface Handler {
  /** Answers as the public listener does. It never rejects, and needs no `this`. */
  readonly fetch: (request: Request) => Promise<Response>;
  /** Closes the connection to Basil. Requests for keys get 503 from then on. */
  close(): Promise<void>;
}

export async function runBridge(config: Config, sink: LogSink): Promise<Bridge> {
  const log = createLog(config.logLevel, sink);
  // First, so that a bad file is found before any port is bound.
  const certificate = config.tls && (await loadCertificate(config.tls));

  const state = new KeyState(config, log);
  // prom-client is slow to load, and most bridges have no admin listener.
  const metrics = config.adminListen && new (await import('./metrics.js')).Metrics(state);
  const source = createSource(config, state, log, metrics?.observeCall);

  const listeners = await startListeners({
    main: {
      name: 'public',
      setting: 'jwks.listen',
      address: config.listen,
      certificate,
      createHandler: (onBadRequest) =>
        toRequestListener(publicRoutes(source, config, log, metrics), onBadRequest),
    },
    admin: config.adminListen &&
      metrics && { setting: 'bridge.admin-listen', address: config.adminListen, metrics },
    answerMs: config.timeoutMs,
    keepAliveMs: config.keepAliveSecs * 1000,
    busyReply: UNAVAILABLE,
    log,
    isReady: () => hasKeys(source),
    logBadRequest: (fields) => log('debug', 'request refused', fields),
    onClosed: () => source.close(),
  });

  let renewal: CertificateWatch | undefined;
  if (config.tls && certificate) {
    const apply = (renewed: Certificate): void => {
      listeners.setCertificate(renewed);
      logFindings(log, certificateFindings(renewed, config.issuer));
    };
    const watch = new CertificateWatch(config.tls, certificate, apply, log);
    metrics?.watchCertificate(() => watch.current);
    renewal = watch;
  }

  // A colon separates a socket's path from the route, as in nginx.
  const base = 'path' in config.listen ? `${listeners.url}:` : listeners.url;
  log('info', 'listening', {
    version: VERSION,
    runtime: RUNTIME,
    jwks: base + JWKS_PATH,
    discovery: config.issuer && base + DISCOVERY_PATH,
    issuer: config.issuer,
    admin: listeners.adminUrl,
    socket: config.socket,
    refresh: config.refresh,
  });
  logFindings(log, settingFindings(config));
  if (certificate) logFindings(log, certificateFindings(certificate, config.issuer));
  reportBadSocket(config, state);

  return {
    url: listeners.url,
    adminUrl: listeners.adminUrl,
    reloadCertificate: async () => renewal?.reload(),
    close() {
      renewal?.close();
      return listeners.close();
    },
  };
}

/** The same routes with no listener, for someone else's server. */
export function runHandler(config: Config, sink: LogSink): Handler {
  const log = createLog(config.logLevel, sink);
  const state = new KeyState(config, log);
  const source = createSource(config, state, log);
  const app = publicRoutes(source, config, log);
  const bindings: Env['Bindings'] = {
    // Copies, since the host's middleware may change what it is given.
    toResponse: ({ body, status, headers }) =>
      new Response(body && Buffer.from(body), { status, headers: { ...headers } }),
  };
  logFindings(log, settingFindings(config));
  reportBadSocket(config, state);
  return {
    fetch: async (request) => app.fetch(request, bindings),
    close: async () => source.close(),
  };
}

function createSource(
  config: Config,
  state: KeyState,
  log: Log,
  observe?: CallObserver,
): KeySource {
  const client = new WorkloadClient(config.socket, config.socketOwner);
  const Source = config.refresh === 'watch' ? WatchSource : RequestSource;
  return new Source(client, state, config, log, observe);
}

/**
 * Reads the keys as a JWKS request does, so readiness is accurate even with no traffic, and probes
 * share their calls to Basil with requests.
 */
async function hasKeys(source: KeySource): Promise<boolean> {
  const keys = await source.read();
  return keys !== undefined && !(keys.main instanceof Failure);
}

/** Logs a mistyped socket path at startup and not at the first request, without calling Basil. */
function reportBadSocket(config: Config, state: KeyState): void {
  const socketFile = checkSocket(config.socket, config.socketOwner);
  if (socketFile instanceof Failure) state.record(socketFile);
}
