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
export interface ClaimError {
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
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** No keys could be fetched, which says nothing about the token. */
export class NoKeys extends VerifyError {
  constructor(message: string, options?: ErrorOptions) {
    super('keys_unavailable', message, options);
  }
}

/** The signature was good, so `sub` is what the issuer wrote. */
export class BadClaims extends VerifyError {
  constructor(
    { code, message }: ClaimError,
    readonly sub: unknown,
  ) {
    super(code, message);
  }
}

export function signedSubjectOf(error: unknown): string | undefined {
  return error instanceof BadClaims && typeof error.sub === 'string' ? error.sub : undefined;
}
