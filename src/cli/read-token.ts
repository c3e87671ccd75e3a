import { existsSync } from 'node:fs';
import { ConfigError } from '../common/errors/config-error.js';
import { decodeText } from '../common/parse/decode-text.js';

const MAX_INPUT_BYTES = 1024 * 1024;
// The base64url lengths of ES256, ES384 and RS256 signatures.
const WHOLE_TOKEN = /^[\w-]+\.[\w-]+\.(?:[\w-]{86}|[\w-]{128}|[\w-]{342,})$/;

/** The token in a command's argument, or on standard input if the argument is "-". */
export async function readToken(argument: string): Promise<string> {
  const text = argument === '-' ? await readStandardInput() : argument;
  const token = cleanToken(text);
  if (argument !== '-' && !WHOLE_TOKEN.test(token) && existsSync(argument)) {
    throw new Error(
      `token rejected: that is a file; to read the token from it, write: - < ${argument}`,
    );
  }
  return token;
}

/**
 * People paste tokens wrapped over lines, in quotes, with the header that carried them, and with
 * the second line that `basil mint-jwt` prints.
 */
function cleanToken(text: string): string {
  return text
    .replace(/\\\r?\n|["'`\u2018-\u201f\p{Cf}]/gu, '')
    .replace(/^\s*(?:authorization\s*:\s*)?(?:bearer\s)?/i, '')
    .replace(/\sexpires_at:\s*\d+\s*$/, '')
    .replace(/\s/g, '');
}

async function readStandardInput(): Promise<string> {
  const { isTTY } = process.stdin;
  if (isTTY) process.stderr.write('Waiting for a token. Paste it, then press Enter.\n');
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (isTTY && !needsAnotherLine(bytes.toString())) break;
    if (bytes.length > MAX_INPUT_BYTES) {
      throw new ConfigError('standard input is larger than 1 MiB; send one token');
    }
  }
  return decodeText(bytes);
}

/** A terminal hands over a wrapped token line by line. An empty line ends it in any case. */
function needsAnotherLine(text: string): boolean {
  const token = cleanToken(text);
  return (
    (token === '' || token.startsWith('eyJ')) &&
    !WHOLE_TOKEN.test(token) &&
    !/(?:^|\n)\n$/.test(text)
  );
}
