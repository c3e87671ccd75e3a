import { type BigIntStats, lstatSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { Failure } from '../errors/failure.js';
import { quote } from '../errors/quote.js';
import { codeOf } from '../errors/system-errors.js';
import { WORLD_WRITABLE } from '../system/sockets.js';
import { socketFailure } from './causes.js';

export interface SocketFile {
  /** Changes when the file is replaced, moved or given a new owner. */
  identity: string;
  uid: number;
  gid: number;
  mode: number;
}

// Inode numbers are reused at once, so the change time is part of the identity.
const identityOf = (stats: BigIntStats): string => `${stats.dev}:${stats.ino}:${stats.ctimeNs}`;

/** Undefined if nothing is there. Cheap enough to ask before every call. */
export function socketIdentity(path: string): string | undefined {
  try {
    return identityOf(statSync(path, { bigint: true }));
  } catch {
    return undefined;
  }
}

/** Decides whether the socket now at `path` can be trusted to be Basil's. */
export function checkSocket(path: string, owner: number | undefined): SocketFile | Failure {
  if (/[\n\r\u2028\u2029]/.test(path)) {
    const cause = `gRPC cannot take the socket ${quote(path)}, since it has a line break`;
    return new Failure('socket_error', cause, 'move the socket, or give a link with a plain path');
  }
  try {
    const stats = statSync(path, { bigint: true });
    const uid = Number(stats.uid);
    if (!stats.isSocket()) {
      return new Failure(
        'socket_missing',
        `${path} is not a socket`,
        "give the path of the socket itself, as in Basil's own socket setting",
      );
    }
    if (owner !== undefined && uid !== owner) {
      return untrusted(`${path} belongs to uid ${uid}, but bridge.socket-owner is uid ${owner}`);
    }
    return (
      findUntrustedEntry(path, [0, process.geteuid?.(), owner]) ?? {
        identity: identityOf(stats),
        uid,
        gid: Number(stats.gid),
        mode: Number(stats.mode) & 0o777,
      }
    );
  } catch (error) {
    return socketFailure(codeOf(error), path);
  }
}

// Anyone can create a directory or a link in /tmp as easily as a socket, so check every path
// component.
function findUntrustedEntry(path: string, trusted: (number | undefined)[]): Failure | undefined {
  for (let entry = path; entry !== dirname(entry); entry = dirname(entry)) {
    const stats = lstatSync(entry);
    const directory = dirname(entry);
    if (statSync(directory).mode & WORLD_WRITABLE && !trusted.includes(stats.uid)) {
      return untrusted(
        `${entry} belongs to uid ${stats.uid} and is in a world-writable directory, where any user could have put it`,
      );
    }
    if (stats.isSymbolicLink()) {
      const target = resolve(realpathSync(directory), readlinkSync(entry));
      const failure = findUntrustedEntry(target, trusted);
      if (failure) return failure;
    }
  }
  return undefined;
}

function untrusted(cause: string): Failure {
  return new Failure(
    'socket_untrusted',
    `refusing the socket: ${cause}`,
    'if Basil runs as that user, set bridge.socket-owner to it; otherwise find out who made the file',
  );
}
