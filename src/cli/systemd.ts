import { execFile } from 'node:child_process';
import type { Log } from '../log/logger.js';

/**
 * Under a `Type=notify` unit, `systemctl start` waits for this, and so fails if we exit first.
 * Node cannot send on a Unix datagram socket, so systemd's own tool does it.
 */
export function notifyReady(log: Log): void {
  if (!process.env.NOTIFY_SOCKET) return;
  execFile('systemd-notify', ['--ready'], { timeout: 10_000 }, (error) => {
    if (!error) return;
    log('warn', 'cannot tell systemd that the bridge is ready', {
      cause: error.message,
      fix: "put systemd-notify on the service's PATH, or unset NOTIFY_SOCKET",
    });
  });
}
