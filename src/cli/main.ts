#!/usr/bin/env node
// An old Node must get as far as the message below, so this file loads nothing else first.
import { OLDEST_NODE } from '../common/system/generated.js';

// Log rotation often sends these signals. SIGUSR1 would open Node's debugger to every local user.
process.on('SIGUSR1', () => {});
process.on('SIGUSR2', () => {});

const rankOf = (version: string): number =>
  version.split('.', 3).reduce((rank, part) => rank * 1000 + Number.parseInt(part, 10), 0);

if (rankOf(process.versions.node) < rankOf(OLDEST_NODE)) {
  process.stderr.write(
    `error: this is Node ${process.versions.node}, and the bridge needs ${OLDEST_NODE} or later; upgrade Node, or use the bridge's executable or Debian package, which need none\n`,
  );
  process.exitCode = 2;
} else {
  void import('./run.js').then(({ run }) => run());
}
