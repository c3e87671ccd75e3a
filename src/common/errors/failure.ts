/** Something that is wrong, and what to do about it. */
export interface Problem {
  readonly cause: string;
  readonly fix: string;
}

/** A problem with the settings. `serve` logs it as a warning, and it is a step of `check`. */
export interface Finding extends Problem {
  /** The name of that step. */
  readonly name: string;
  /** A log message of its own, if it has one. */
  readonly msg?: string;
  /** True if verifiers are sure to fail, in which case `check` fails too. */
  readonly isFatal?: boolean;
}

/** The codes are log fields and metric labels, so they never change. */
const OUTAGE_CODES = [
  'socket_missing',
  'socket_denied',
  'socket_untrusted',
  'socket_error',
  'not_listening',
  'connection_lost',
  'stream_ended',
  'timeout',
  'unavailable',
] as const;
const REFUSAL_CODES = ['no_issuer', 'permission_denied', 'grpc_error'] as const;

/** Every way in which a call to Basil can fail. */
export const CALL_FAILURE_CODES = [...OUTAGE_CODES, ...REFUSAL_CODES] as const;

export type FailureCode =
  | (typeof CALL_FAILURE_CODES)[number]
  | 'bundle_refused'
  | 'domain_missing'
  | 'domain_ambiguous'
  | 'kid_conflict';

/** Why there are no keys to give. It goes to the log, never to a client. */
export class Failure implements Problem {
  constructor(
    readonly code: FailureCode,
    readonly cause: string,
    readonly fix: string,
  ) {}

  /**
   * Whether Basil gave no answer about the keys, in which case the last good ones may still be
   * valid.
   */
  get isOutage(): boolean {
    return OUTAGE_CODES.some((code) => code === this.code);
  }
}

export function timedOut(timeoutMs: number): Failure {
  return new Failure(
    'timeout',
    `timeout: no keys from Basil within ${timeoutMs} ms`,
    'check Basil and its key store; if they are only slow, raise bridge.timeout-ms to well over the time of a call',
  );
}
