import { existsSync } from 'node:fs';
import { ConfigError } from '../config/config-error.js';
import { VerifyError } from '../verify/errors.js';
import { type VerifyOptions, verifyJwtSvid } from '../verify/verify.js';
import { printJson } from './process.js';

const MAX_INPUT_BYTES = 1024 * 1024;

export async function verify(argument: string, options: VerifyOptions): Promise<void> {
  const text = argument === '-' ? await readStandardInput() : argument;
  // People paste the whole header value.
  const token = text.trim().replace(/^Bearer\s+/i, '');
  try {
    printJson(await verifyJwtSvid(token, options));
  } catch (error) {
    if (!(error instanceof VerifyError) || error.code === 'keys_unavailable') throw error;
    const isFile = error.code === 'malformed' && existsSync(argument);
    const hint = isFile ? `; to read it from that file, write: - < ${argument}` : '';
    throw new Error(`token rejected: ${error.message}${hint}`);
  }
}

async function readStandardInput(): Promise<string> {
  const { isTTY } = process.stdin;
  if (isTTY) process.stderr.write('token: ');
  let text = '';
  for await (const chunk of process.stdin.setEncoding('utf8')) {
    text += chunk;
    if (isTTY && text.includes('\n')) break;
    if (text.length > MAX_INPUT_BYTES) {
      throw new ConfigError('standard input is larger than 1 MiB; send one token');
    }
  }
  return text;
}
