import {
  type BigIntStats,
  lstatSync,
  readlinkSync,
  realpathSync,
  type Stats,
  statSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { Failure } from '../errors/failure.js';
import { quote } from '../errors/quote.js';
import { codeOf } from '../errors/system-errors.js';
import { WORLD_WRITABLE } from '../system/sockets.js';
import { socketFailure } from './causes.js';

// Also set if an ACL lets anyone else write, since the group's bits then show the ACL's mask.
const GROUP_WRITABLE = 0o020;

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
      return untrusted(
        `${path} belongs to uid ${uid}, but bridge.socket-owner is uid ${owner}`,
        uid,
      );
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

/** Set if the socket is there but is not believed. A Basil that is down gives undefined. */
export function findSocketRefusal(path: string, owner: number | undefined): Failure | undefined {
  const file = checkSocket(path, owner);
  return file instanceof Failure && file.code === 'socket_untrusted' ? file : undefined;
}

// Anyone can create a directory or a link in /tmp as easily as a socket, so check every path
// component.
function findUntrustedEntry(path: string, trusted: (number | undefined)[]): Failure | undefined {
  for (let entry = path; entry !== dirname(entry); entry = dirname(entry)) {
    const stats = lstatSync(entry);
    const directory = dirname(entry);
    const writers = findOtherWriters(statSync(directory), stats.uid);
    if (writers && !trusted.includes(stats.uid)) {
      const cause = `${entry} belongs to uid ${stats.uid} and is in a directory that ${writers} may write to`;
      return untrusted(cause, stats.uid);
    }
    if (stats.isSymbolicLink()) {
      const target = resolve(realpathSync(directory), readlinkSync(entry));
      const failure = findUntrustedEntry(target, trusted);
      if (failure) return failure;
    }
  }
  return undefined;
}

/** Who else could have made an entry of `directory` that belongs to `uid`. */
function findOtherWriters(directory: Stats, uid: number): string | undefined {
  if (directory.mode & WORLD_WRITABLE) return 'every user';
  return directory.mode & GROUP_WRITABLE && uid !== directory.uid ? 'its group' : undefined;
}

function untrusted(cause: string, uid: number): Failure {
  return new Failure(
    'socket_untrusted',
    `refusing the socket: ${cause}`,
    `if Basil runs as that user, set bridge.socket-owner with the line socket-owner = ${uid} under [bridge]; otherwise find out who made the file`,
  );
}
