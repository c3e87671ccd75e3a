import { accessSync, constants, lstatSync, statSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { dirname } from 'node:path';
import { type Address, listenUrl } from '../config/addresses.js';
import type { Config } from '../config/config.js';
import { isLoopback, plainHttpWarning } from '../config/exposure.js';
import type { Problem } from '../failure.js';
import { probe } from '../sockets.js';
import { describeFileError } from '../system-errors.js';
import { WORLD_WRITABLE } from '../workload/socket-check.js';
import { ok, type Step, warn } from './step.js';

const WILDCARDS: Readonly<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Where `serve` would listen, and whether something is there already. It binds nothing. */
export async function checkListeners(config: Config): Promise<Step[]> {
  const { listen, adminListen, tls } = config;
  const main = await checkAddress('listen', listen, tls !== undefined, plainHttpWarning(config));
  return adminListen ? [main, await checkAddress('admin-listen', adminListen, false)] : [main];
}

async function checkAddress(
  name: string,
  address: Address,
  hasTls: boolean,
  exposure?: Problem,
): Promise<Step> {
  const problem = 'path' in address ? findPathProblem(address.path) : exposure;
  const state = await describeState(address);
  return problem
    ? warn(name, `${problem.cause} (${state})`, problem.fix)
    : ok(name, `${listenUrl(address, hasTls)} (${state})`);
}

async function describeState(address: Address): Promise<string> {
  let target = address;
  if ('port' in address) {
    if (address.port === 0) return 'serve picks a free port';
    target = { host: WILDCARDS[address.host] ?? address.host, port: address.port };
    if (!isOwnAddress(target.host)) return 'not an address of this host, so not tried';
  }
  const outcome = await probe(target);
  if (outcome === 'connected') return 'something answers there now';
  return ['ECONNREFUSED', 'ENOENT'].includes(outcome)
    ? 'nothing answers there now'
    : `cannot tell whether something answers there: ${outcome}`;
}

function isOwnAddress(host: string): boolean {
  const addresses = Object.values(networkInterfaces()).flat();
  return isLoopback(host) || addresses.some((each) => each?.address === host.toLowerCase());
}

function findPathProblem(path: string): Problem | undefined {
  const fix = 'put the socket in a directory that only the user of the bridge can write to';
  const directory = dirname(path);
  try {
    if (statSync(directory).mode & WORLD_WRITABLE) {
      return { cause: `any user can put a socket at ${path} while the bridge is down`, fix };
    }
    accessSync(directory, constants.W_OK);
    const isOtherFile = lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false;
    return isOtherFile
      ? { cause: `${path} is not a socket`, fix: 'choose another path' }
      : undefined;
  } catch (error) {
    const cause = `cannot use the directory ${directory}: ${describeFileError(error)}`;
    return {
      cause,
      fix: "create it for the bridge's user, unless systemd does so when the service starts",
    };
  }
}
