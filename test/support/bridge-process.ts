// `startBridge` as a process of the command, so that the same tests can drive the executable.
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigError } from '../../src/index.js';
import { COMMAND, launch } from './processes.js';

/** It logs to a file, which a test can read as soon as it has the response. */
export async function startBridgeProcess(configFile) {
  const logFile = `${configFile}.log`;
  const command = [...COMMAND, 'serve', '--config', configFile];
  writeFileSync(logFile, '');
  const program = launch('sh', ['-c', 'exec "$@" >>"$0"', logFile, ...command]);
  const readLogs = () =>
    readFileSync(logFile, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));

  const { jwks, admin } = await program
    .until(() => readLogs().find(({ msg }) => msg === 'listening'))
    .catch(() => {
      throw new (program.code === 2 ? ConfigError : Error)(program.stderr);
    });
  // The warnings of a start follow that line at once, so they are out when the process is idle.
  const isAsleep = () => /\) S /.test(readFileSync(`/proc/${program.child.pid}/stat`, 'utf8'));
  await program.until(async () => isAsleep() && (await sleep(30, true)) && isAsleep());
  const reloads = () =>
    readLogs().filter(({ msg }) => /^(certificate loaded|keeping)/.test(msg)).length;
  return {
    url: jwks.replace(/:?\/jwks\.json$/, ''),
    adminUrl: admin,
    readLogs,
    async reloadCertificate() {
      const before = reloads();
      program.child.kill('SIGHUP');
      await program.until(() => reloads() > before);
    },
    async close() {
      const { code, stderr } = await program.stop();
      if (code !== 0 || stderr !== '') throw new Error(`serve ended with ${code}:\n${stderr}`);
    },
  };
}
