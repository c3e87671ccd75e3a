/** A setting or argument is wrong. The message names it, its value and the fix. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}
