// Sockets that systemd holds and passes to us, so that no other user can take the port while we are
// down. sd_listen_fds(3) has the protocol.
import { fstatSync, readFileSync } from 'node:fs';
import { createServer, SocketAddress } from 'node:net';
import type { Log } from '../log/logger.js';
import { type Address, formatAddress } from '../parse/addresses.js';
import { isSameAddress } from './addresses.js';

const FIRST_FD = 3;

interface PassedSocket {
  readonly fd: number;
  readonly address: Address;
}

let unclaimed: Set<PassedSocket> | undefined;

/** The passed sockets that no listener has claimed. */
export function passedSockets(): Set<PassedSocket> {
  const count = process.env.LISTEN_PID === String(process.pid) ? Number(process.env.LISTEN_FDS) : 0;
  unclaimed ??= new Set(
    Array.from({ length: count }, (_, index) => FIRST_FD + index).flatMap((fd) => {
      const address = addressOf(fd);
      return address ? { fd, address } : [];
    }),
  );
  return unclaimed;
}

/** The descriptor of the passed socket that has exactly this address. */
export function claimPassedSocket(address: Address): number | undefined {
  const socket = [...passedSockets()].find((each) => isSameAddress(each.address, address));
  if (socket) passedSockets().delete(socket);
  return socket?.fd;
}

/** Otherwise a client of a socket that no setting names would wait for ever. */
export function refuseUnclaimedSockets(log: Log): void {
  for (const { fd, address } of passedSockets()) {
    createServer((socket) => socket.destroy())
      .on('error', () => {})
      .listen({ fd })
      .unref();
    log('info', 'closing each connection to an unused socket', {
      cause: `systemd passed ${formatAddress(address)}, which no setting names`,
      fix: 'to have systemd hold the address that you use, make it the ListenStream of the socket unit',
    });
  }
}

/** Node cannot ask a descriptor for its address, so this looks up its inode in proc_net(5). */
function addressOf(fd: number): Address | undefined {
  const { ino } = fstatSync(fd);
  const find = (table: string, row: string): string[] | undefined =>
    new RegExp(row, 'm').exec(readFileSync(`/proc/net/${table}`, 'utf8'))?.slice(1);
  const tcpRow = String.raw`^ *\d+: (\w+):(\w+)(?: +\S+){7} ${ino} `;

  const [path] = find('unix', String.raw`^(?:\S+ +){6}${ino} (.*)`) ?? [];
  if (path) return { path };
  const [hex, port] = find('tcp', tcpRow) ?? find('tcp6', tcpRow) ?? [];
  if (!hex) return undefined;
  const bytes = Buffer.from(hex, 'hex').swap32();
  const ipv6 = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  const host =
    bytes.length === 4
      ? bytes.join('.')
      : new SocketAddress({ address: ipv6, family: 'ipv6' }).address;
  return { host, port: Number(`0x${port}`) };
}
