import { ConfigError } from '../errors/config-error.js';
import { quote } from '../errors/quote.js';

/** Says what is wrong with a value and how to fix it. The caller adds the key and the value. */
export class BadValue extends Error {}

export type Parser<T> = (value: unknown) => T;

/** Parses a value, if given. A `BadValue` becomes a `ConfigError` that names the setting `name`. */
export function parseNamed<T>(name: string, value: string, parse: Parser<T>): T;
export function parseNamed<T>(name: string, value: unknown, parse: Parser<T>): T | undefined;
export function parseNamed<T>(name: string, value: unknown, parse: Parser<T>): T | undefined {
  try {
    return value === undefined ? undefined : parse(value);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new ConfigError(`${name} = ${quoteValue(value)}: ${error.message}`, { cause: error });
  }
}

/** Quotes a value for a message, and masks the user name and password if it is a URL. */
export function quoteValue(value: unknown): string {
  return quote(typeof value === 'string' ? value.replace(/\/\/[^/]+@/, '//***@') : value);
}

/**
 * For a flag or a variable. Docker's --env-file, for one, passes quotes on as part of the value.
 */
export function parseUnquoted(value: unknown): string {
  const text = parseText(value);
  if (/^["'\u2018-\u201f]/.test(text)) {
    throw new BadValue(
      "remove the quotes, which have become part of the value, as in Docker's --env-file",
    );
  }
  return text;
}

export function parseBoolean(value: unknown): boolean {
  if (typeof value !== 'boolean') throw new BadValue('write true or false, without quotes');
  return value;
}

export function parseText(value: unknown): string {
  if (typeof value !== 'string') throw new BadValue('write it as text, in quotes');
  if (value.includes('\uFFFD')) {
    throw new BadValue('it has characters that are not UTF-8; save the file as UTF-8');
  }
  return value;
}

export function parsePath(value: unknown): string {
  const path = parseText(value);
  if (path.trim() === '') throw new BadValue('it is empty; give a path');
  if (/\p{Cc}/u.test(path)) throw new BadValue('it has a control character; give a plain path');
  if (path.startsWith('~/')) throw new BadValue('"~" is not expanded; give the full path');
  return path;
}

export function integerBetween(min: number, max: number): Parser<number> {
  return (value) => {
    if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) {
      return value;
    }
    const unquoted = typeof value === 'string' ? ', without quotes' : '';
    throw new BadValue(`write a whole number from ${min} to ${max}${unquoted}`);
  };
}

export function oneOf<T extends string>(choices: readonly T[]): Parser<T> {
  return (value) => {
    const choice = choices.find((candidate) => candidate === value);
    if (choice === undefined) throw new BadValue(`write one of ${choices.map(quote).join(', ')}`);
    return choice;
  };
}
