import type { Failure } from '../failure.js';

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
}

export const ok = (name: string, detail: string): Step => ({ name, status: 'ok', detail });

export const warn = (name: string, detail: string, fix: string): Step => ({
  name,
  status: 'warn',
  detail,
  fix,
});

export const fail = (name: string, { cause, fix }: Pick<Failure, 'cause' | 'fix'>): Step => ({
  name,
  status: 'fail',
  detail: cause,
  fix,
});

/** Our error messages read "what is wrong; what to do". */
export function failFromMessage(name: string, message: string, otherwise: string): Step {
  const [, cause = message, fix = otherwise] = /^(.*); (.*)$/.exec(message) ?? [];
  return fail(name, { cause, fix });
}
