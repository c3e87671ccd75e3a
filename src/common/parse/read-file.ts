import { closeSync, openSync, readSync } from 'node:fs';
import { resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { ConfigError } from '../errors/config-error.js';
import { quote } from '../errors/quote.js';
import { describeFileError } from '../errors/system-errors.js';
import { decodeText } from './decode-text.js';
import type { JsonObject } from './json.js';

const MAX_FILE_BYTES = 1024 * 1024;

/** `source` is the flag or variable that named the file. */
export function readConfigFile(
  path: string,
  source = '--config',
): { text: string; document: JsonObject } {
  const text = decodeText(readBounded(path, source), quote(path));
  try {
    return { text, document: parse(text) };
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes nearby lines, and a copy of Basil's file may hold secrets.
    // For the same reason the error is not kept as the cause.
    const reason = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    throw new ConfigError(
      `${quote(path)} is not valid TOML at line ${error.line}, column ${error.column}: ${reason}. ` +
        adviceFor(text.split('\n')[error.line - 1] ?? ''),
    );
  }
}

// Text pasted from a web page brings no-break spaces and curly quotes, which look right.
function adviceFor(line: string): string {
  const lookAlike = /[\u00a0\u2000-\u206f\u3000\ufeff]/.exec(line)?.[0];
  if (!lookAlike)
    return 'Write settings as key = value, with text in quotes and numbers without a unit.';
  const code = lookAlike.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return `The line has the character U+${code}; type it again with plain spaces and straight quotes.`;
}

// Reads up to the limit instead of calling stat, so that pipes work and /dev/zero cannot hang us.
function readBounded(path: string, source: string): Buffer {
  const buffer = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  let length = 0;
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    for (let count = 1; count > 0 && length < buffer.length; length += count) {
      count = readSync(file, buffer, length, buffer.length - length, null);
    }
  } catch (error) {
    throw new ConfigError(
      `cannot read the config file ${quote(resolve(path))}: ${describeFileError(error)}. ` +
        `Give ${source} a TOML file that this user can read.`,
      { cause: error },
    );
  } finally {
    if (file !== undefined) closeSync(file);
  }
  if (length > MAX_FILE_BYTES) {
    throw new ConfigError(
      `the config file ${quote(path)} is larger than 1 MiB. Check that ${source} names the right file.`,
    );
  }
  return buffer.subarray(0, length);
}
