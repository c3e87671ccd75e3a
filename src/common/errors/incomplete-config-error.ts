import { ConfigError } from './config-error.js';

/** A config file lacks `lines`, which the command prints below the message, ready to copy. */
export class IncompleteConfigError extends ConfigError {
  constructor(
    message: string,
    readonly lines: readonly string[],
  ) {
    super(message);
  }
}
