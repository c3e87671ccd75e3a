import type { Finding, Problem } from '../common/errors/failure.js';
import { messageOf } from '../common/errors/system-errors.js';

export interface KeyRow {
  kid: string | null;
  alg: string | null;
  /** Bits of an RSA modulus, or the name of a curve. */
  size: string | null;
}

/** One line of `check`, and one element of its JSON. */
export interface Step {
  name: string;
  status: 'ok' | 'warn' | 'fail';
  detail: string;
  fix?: string;
  keys?: KeyRow[];
  /** Each setting that is not a default, and where it came from. */
  settings?: { key: string; value: string; source: string }[];
}

export const ok = (name: string, detail: string): Step => ({ name, status: 'ok', detail });

export const warn = (name: string, detail: string, fix: string): Step => ({
  name,
  status: 'warn',
  detail,
  fix,
});

export const fail = (name: string, { cause, fix }: Problem): Step => ({
  name,
  status: 'fail',
  detail: cause,
  fix,
});

export function stepOf(finding: Finding): Step {
  return finding.isFatal
    ? fail(finding.name, finding)
    : warn(finding.name, finding.cause, finding.fix);
}

/** The step has no separate `fix`, because our error messages already include one. */
export function failFromError(name: string, error: unknown): Step {
  return { name, status: 'fail', detail: messageOf(error) };
}
