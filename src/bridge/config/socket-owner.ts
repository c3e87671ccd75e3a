import { execFileSync } from 'node:child_process';
import { BadValue, integerBetween } from '../../common/parse/values.js';

const parseUid = integerBetween(0, 2 ** 32 - 2);

/** The uid of a user who is given by name or by uid. */
export function parseUser(value: unknown): number {
  if (typeof value !== 'string') return parseUid(value);
  if (/^\d+$/.test(value)) return parseUid(Number(value));
  try {
    // Node cannot look up other users, and /etc/passwd lacks LDAP and systemd ones.
    const uid = execFileSync('id', ['-u', '--', value], { stdio: 'pipe', timeout: 5000 });
    return parseUid(Number.parseInt(uid.toString(), 10));
  } catch (error) {
    throw new BadValue('no such user was found; write the name or the uid that Basil runs as', {
      cause: error,
    });
  }
}
