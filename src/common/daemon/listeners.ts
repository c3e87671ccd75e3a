import { toRequestListener } from '../server/adapter.js';
import type { BadRequestObserver } from '../server/bad-requests.js';
import { type Listener, type ListenOptions, listen } from '../server/listener.js';
import type { RequestListener } from '../server/send.js';
import { adminRoutes } from './admin-routes.js';
import type { DaemonMetrics, ListenerName } from './metrics.js';

const IDLE_CHECK_MS = 30_000;

type Endpoint = Pick<ListenOptions, 'setting' | 'address' | 'certificate'>;

interface DaemonOptions extends Omit<ListenOptions, keyof Endpoint | 'onBadRequest'> {
  main: Endpoint & {
    name: ListenerName;
    createHandler(onBadRequest: BadRequestObserver): RequestListener;
  };
  admin: (Endpoint & { metrics: DaemonMetrics }) | undefined;
  /** Gets the keys as a request would, and says whether there are any. It never rejects. */
  isReady(): Promise<boolean>;
  logBadRequest(fields: { listener: ListenerName; reason: string; cause: string }): void;
  /**
   * Frees what the requests used. It runs once they have finished, or if a listener cannot start.
   */
  onClosed(): void;
}

export interface Listeners extends Listener {
  readonly adminUrl: string | undefined;
}

/** Starts a daemon's main listener, and its admin listener if it has one. They close together. */
export async function startListeners(options: DaemonOptions): Promise<Listeners> {
  const { main, admin, isReady, log } = options;
  const observerFor =
    (listener: ListenerName): BadRequestObserver =>
    (reason, cause) => {
      admin?.metrics.countBadRequest(listener, reason);
      options.logBadRequest({ listener, reason, cause });
    };

  // Check for keys regularly, so that the metrics show an outage and its end even with no requests.
  const idleCheck = admin && setInterval(isReady, IDLE_CHECK_MS);
  let mainListener: Listener | undefined;
  let adminListener: Listener | undefined;
  let closing: Promise<void> | undefined;
  async function close(): Promise<void> {
    clearInterval(idleCheck);
    await Promise.all([mainListener?.close(), adminListener?.close()]);
    options.onClosed();
  }

  try {
    const onBadRequest = observerFor(main.name);
    const handler = main.createHandler(onBadRequest);
    mainListener = await listen(handler, { ...options, ...main, onBadRequest });
    if (admin) {
      const onBadRequest = observerFor('admin');
      const routes = adminRoutes(isReady, admin.metrics.registry, log);
      const handler = toRequestListener(routes, onBadRequest);
      adminListener = await listen(handler, { ...options, ...admin, onBadRequest });
    }
  } catch (error) {
    await close();
    throw error;
  }
  return { ...mainListener, adminUrl: adminListener?.url, close: () => (closing ??= close()) };
}
