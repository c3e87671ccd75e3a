export type VerifyErrorCode =
  | 'keys_unavailable'
  | 'malformed'
  | 'algorithm'
  | 'unknown_kid'
  | 'signature'
  | 'expired'
  | 'issuer'
  | 'audience'
  | 'subject'
  | 'claims'
  | 'not_allowed';

/** What is wrong with one claim. */
export interface Fault {
  readonly claim: string;
  readonly code: VerifyErrorCode;
  readonly message: string;
}

/** A token was not accepted. `code` is stable; `message` is for people. */
export class VerifyError extends Error {
  override readonly name = 'VerifyError';

  constructor(
    readonly code: VerifyErrorCode,
    message: string,
  ) {
    super(message);
  }
}

/** No keys could be fetched, which says nothing about the token. */
export class NoKeys extends VerifyError {
  constructor(message: string) {
    super('keys_unavailable', message);
  }
}

/** The signature was good, so `sub` is what the issuer wrote. */
export class BadClaims extends VerifyError {
  constructor(
    { code, message }: Fault,
    readonly sub: unknown,
  ) {
    super(code, message);
  }
}

export function signedSubjectOf(error: unknown): string | undefined {
  return error instanceof BadClaims && typeof error.sub === 'string' ? error.sub : undefined;
}
