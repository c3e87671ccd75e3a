import { accessSync, constants, lstatSync, readFileSync } from 'node:fs';
import { BlockList, connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { dirname } from 'node:path';
import { connect as connectTls } from 'node:tls';
import type { Config } from '../../bridge/config/config.js';
import { codeOf, describeFileError } from '../../common/errors/system-errors.js';
import { JWKS_PATH } from '../../common/jwks.js';
import { type Address, familyOf, isLoopback, listenUrl } from '../../common/parse/addresses.js';
import { likelyHolderOf } from '../../common/server/addresses.js';
import { NOT_FOUND_HEADING } from '../../common/server/replies.js';
import { PROBE_TIMEOUT_MS, probe } from '../../common/system/sockets.js';
import { fail, ok, type Step, warn } from '../step.js';

const WILDCARDS: Readonly<Record<string, readonly string[]>> = {
  '0.0.0.0': ['127.0.0.1'],
  '::': ['127.0.0.1', '::1'],
};

/** Where `serve` would listen, and what is there already. It binds nothing. */
export async function checkListeners({ listen, adminListen, tls }: Config): Promise<Step[]> {
  const steps = [await checkAddress('listen', listen, tls !== undefined, JWKS_PATH)];
  if (adminListen) steps.push(await checkAddress('admin-listen', adminListen, false, '/readyz'));
  return steps;
}

/** `route` is a path that a bridge would serve on this listener, and is used to recognize one. */
async function checkAddress(
  name: string,
  address: Address,
  hasTls: boolean,
  route: string,
): Promise<Step> {
  const url = listenUrl(address, hasTls);
  const obstacle =
    'path' in address ? checkPath(name, address.path) : checkHost(name, address.host);
  if (obstacle) return obstacle;
  if ('port' in address && address.port === 0) return ok(name, `${url} (serve picks a free port)`);

  const targets =
    'path' in address
      ? [address]
      : (WILDCARDS[address.host] ?? [address.host]).map((host) => ({ ...address, host }));
  for (const target of targets) {
    const outcome = await probe(target);
    if (outcome === 'connected') {
      if (await isBridge(target, hasTls, route))
        return ok(name, `${url} (a bridge answers there now)`);
      return warn(
        name,
        `another program answers there now, at ${url}`,
        `the address is taken${likelyHolderOf(address)}; choose another or stop that program, or serve cannot start`,
      );
    }
    // The last three are what a host with no IPv6 says.
    if (!/^E(?:CONNREFUSED|NOENT|ADDRNOTAVAIL|AFNOSUPPORT|NETUNREACH)$/.test(outcome)) {
      return warn(
        name,
        `cannot tell what answers at ${url}: ${outcome}`,
        'run check as the user who will serve',
      );
    }
  }
  if ('port' in address && isPortForbidden(address.port)) {
    const fix = 'choose a port above 1023, or grant the service CAP_NET_BIND_SERVICE';
    return warn(name, `this user may not bind the port of ${url}`, fix);
  }
  return ok(name, `${url} (nothing answers there now)`);
}

function checkHost(name: string, host: string): Step | undefined {
  if (host in WILDCARDS || isLoopback(host) || mayBeOwn(host.replace(/%.*/, ''))) return undefined;
  return warn(
    name,
    `${host} is not an address of this host, so serve cannot listen on it here`,
    "choose one of the host's own, or 0.0.0.0",
  );
}

function mayBeOwn(host: string): boolean {
  const list = new BlockList();
  list.addAddress(host, familyOf(host));
  try {
    const own = Object.values(networkInterfaces()).flat();
    return own.some((each) => each && list.check(each.address, familyOf(each.address)));
  } catch {
    // The unit's RestrictAddressFamilies hides the interfaces.
    return true;
  }
}

/** Linux keeps the low ports for those who have CAP_NET_BIND_SERVICE, which is bit 10. */
function isPortForbidden(port: number): boolean {
  try {
    const lowest = Number(readFileSync('/proc/sys/net/ipv4/ip_unprivileged_port_start', 'utf8'));
    const [, held] = /^CapEff:.*(\w{4})$/m.exec(readFileSync('/proc/self/status', 'utf8')) ?? [];
    return port < lowest && (Number(`0x${held}`) & (1 << 10)) === 0;
  } catch {
    return false;
  }
}

function checkPath(name: string, path: string): Step | undefined {
  const directory = dirname(path);
  try {
    if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false) {
      return fail(name, { cause: `${path} is not a socket`, fix: 'choose another path' });
    }
    accessSync(`${directory}/`, constants.W_OK);
    return undefined;
  } catch (error) {
    const cause = `cannot use the directory ${directory}: ${describeFileError(error)}`;
    const fix = "create it for the bridge's user, unless systemd does so when the service starts";
    return ['ENOENT', 'EACCES'].includes(codeOf(error))
      ? warn(name, cause, fix)
      : fail(name, { cause, fix });
  }
}

/**
 * Recognizes a bridge by its 404, which lists its routes and needs no call to Basil. Both schemes
 * are tried, since a running bridge may still have an older TLS setting.
 */
async function isBridge(address: Address, hasTls: boolean, route: string): Promise<boolean> {
  for (const overTls of [hasTls, !hasTls]) {
    const answer = await requestUnknownPath(address, overTls);
    if (answer.includes(NOT_FOUND_HEADING)) return answer.includes(route);
  }
  return false;
}

function requestUnknownPath(address: Address, overTls: boolean): Promise<string> {
  // Nothing that comes back is believed or shown, so any certificate will do.
  const socket = overTls ? connectTls({ ...address, rejectUnauthorized: false }) : connect(address);
  let answer = '';
  const deadline = setTimeout(() => socket.destroy(), PROBE_TIMEOUT_MS);
  socket.on('error', () => {}).write('GET /basil-jwks-bridge/check HTTP/1.0\r\n\r\n');
  socket.on('data', (chunk) => {
    answer = `${answer}${chunk}`.slice(0, 4096);
  });
  return new Promise<string>((resolve) => socket.on('close', () => resolve(answer))).finally(() =>
    clearTimeout(deadline),
  );
}
