import { expect, onTestFinished } from 'vitest';
import { createLog } from '../../src/common/log/logger.js';
import { loadForwardAuthConfig } from '../../src/forward-auth/config.js';
import { runForwardAuth } from '../../src/forward-auth/service.js';
import { launchCli, ON_EXECUTABLE } from './processes.js';
import { stopLater } from './setup.js';

export const FORWARD_AUTH_FLAGS = {
  iss: 'spiffe://example.org',
  audience: 'api',
  allow: ['spiffe://example.org/*'],
  listen: '127.0.0.1:0',
};

export const argumentsOf = (flags) =>
  Object.entries(flags).flatMap(([name, value]) =>
    [value ?? []].flat().flatMap((each) => [`--${name}`, each]),
  );

/** The command, as a process that takes its keys from `url`. */
export const startForwardAuth = (url, flags = {}, options = {}) =>
  launchForwardAuth({ url, ...FORWARD_AUTH_FLAGS, ...flags }, options);

/** The same with only these flags, such as `config`. */
export async function launchForwardAuth(flags, options) {
  const program = stopLater(launchCli(['forward-auth', ...argumentsOf(flags)], options));
  const [line] = await program.printed(/^.*"msg":"listening".*\n/m);
  const logged = (msg) =>
    program.stdout
      .split('\n')
      .slice(0, -1)
      .map((entry) => JSON.parse(entry))
      .filter((entry) => entry.msg === msg);
  const { url, admin } = JSON.parse(line);
  return Object.assign(program, {
    url,
    adminUrl: admin,
    logged,
    reload: () => program.child.kill('SIGHUP'),
  });
}

async function runInProcess(flags) {
  const [load, entries] = [() => loadForwardAuthConfig(flags), []];
  const log = createLog('info', (entry) => entries.push(JSON.parse(JSON.stringify(entry))));
  const service = await runForwardAuth(load(), log, () => {});
  onTestFinished(service.close);
  const gate = {
    url: entries[0].url,
    adminUrl: entries[0].admin,
    get stdout() {
      return entries.map((entry) => `${JSON.stringify(entry)}\n`).join('');
    },
    logged: (msg) => entries.filter((entry) => entry.msg === msg),
    until: (isDone) => expect.poll(isDone).toBeTruthy(),
    printed: (pattern) => expect.poll(() => gate.stdout).toMatch(pattern),
    reload: () => service.reload(load),
  };
  return gate;
}

/** As `launchForwardAuth`, but with no process to start, except in the suite "executable". */
export const gateWith = ON_EXECUTABLE ? launchForwardAuth : runInProcess;
export const gateOn = (url, flags = {}) => gateWith({ url, ...FORWARD_AUTH_FLAGS, ...flags });
