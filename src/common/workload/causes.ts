import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { type StatusObject, status } from '@grpc/grpc-js';
import { Failure } from '../errors/failure.js';
import { quote } from '../errors/quote.js';
import { ISSUER_LABELS } from '../spiffe/issuer.js';

/** From the errno of a failed `stat` or `connect`. */
export function socketFailure(errno: string, path: string): Failure {
  switch (errno) {
    case 'EACCES':
    case 'EPERM':
      return new Failure(
        'socket_denied',
        `permission denied on the socket ${path}`,
        `set Basil's socket-mode = "0660" and its socket-group to a group of this user, who must also be able to enter the directory`,
      );
    case 'ECONNREFUSED':
    case 'EAGAIN':
      return new Failure(
        'not_listening',
        `nobody is listening on the socket ${path}`,
        staleMountFix(path) ?? 'start Basil; if it is running, check that this is its socket',
      );
    case 'ENOENT':
    case 'ENOTDIR':
      return new Failure(
        'socket_missing',
        `no such socket: ${path}`,
        staleMountFix(path) ??
          "start Basil, or give its socket with --socket, BASIL_SOCKET or the file's socket",
      );
    default:
      return new Failure(
        'socket_error',
        `cannot connect to the socket ${path}: ${errno}`,
        errno === 'EMFILE' ? 'raise the limit on open files' : 'check the path and this host',
      );
  }
}

/**
 * Detects a stale bind mount: only a mount keeps a deleted file or directory (no links) visible.
 */
function staleMountFix(path: string): string | undefined {
  if (!existsSync(path) && path !== dirname(path)) return staleMountFix(dirname(path));
  if (statSync(path, { throwIfNoEntry: false })?.nlink !== 0) return undefined;
  return `the mount at ${path} is stale, since the host has replaced it; mount the socket's directory and not the socket, keep that directory when Basil stops (RuntimeDirectoryPreserve=yes), and restart this container`;
}

export function connectionLost(detail: string): Failure {
  return new Failure(
    'connection_lost',
    `the connection to Basil was lost (${detail})`,
    "check that Basil is running, and read Basil's log",
  );
}

// grpc-js reports its own transport errors as ordinary statuses. Only the text tells them apart.
const CONNECT_ERROR = /^No connection established.*\bconnect (E[A-Z]+)/;
const TRANSPORT_ERROR =
  /^(?:No connection established|Connection dropped|Call cancelled|Stream refused|Received RST_STREAM|Bandwidth exhausted|Failed to start HTTP\/2|Write error|(?:read|write) E[A-Z]+)/;

export function statusFailure({ code, details }: StatusObject, path: string): Failure {
  const errno = CONNECT_ERROR.exec(details)?.[1];
  if (errno !== undefined) return socketFailure(errno, path);
  if (code !== status.PERMISSION_DENIED && TRANSPORT_ERROR.test(details)) {
    return connectionLost(quote(details));
  }

  const said = `${status[code] ?? code} ${quote(details)}`;
  switch (code) {
    case status.OK:
      return new Failure('stream_ended', 'Basil ended the stream', "read Basil's log");
    case status.DEADLINE_EXCEEDED:
      return new Failure('timeout', `timeout: Basil said ${said}`, "check Basil's key store");
    case status.UNAVAILABLE:
      return new Failure(
        'unavailable',
        `Basil's key store is down, or an issuer key was deleted in it, or Basil's token for it is no longer valid: ${said}`,
        "check that the key store (OpenBao, Vault or the KMS) is up, unsealed and reachable from Basil, that it still has the key of every issuer, and that Basil's token has not run out, since Basil never renews it",
      );
    case status.FAILED_PRECONDITION:
      return new Failure(
        'no_issuer',
        `Basil has no labelled issuer: ${said}`,
        `give a key in Basil's catalog the labels ${ISSUER_LABELS}`,
      );
    case status.PERMISSION_DENIED:
      return new Failure(
        'permission_denied',
        `the Workload API refused this process: ${said}`,
        "grant the bridge's user access in the server's policy or registration",
      );
    default:
      return new Failure(
        'grpc_error',
        `the call to Basil failed: ${said}`,
        "check that the socket is Basil's, and read Basil's log",
      );
  }
}
