import { findUncheckedTls } from '../verify/download.js';
import { VerifyError, type VerifyOptions, verifyJwtSvid } from '../verify/index.js';
import { printJson, warn } from './process.js';
import { readToken } from './read-token.js';

export async function verify(argument: string, options: VerifyOptions): Promise<void> {
  const unchecked = findUncheckedTls();
  if (unchecked) warn(unchecked);
  try {
    printJson(await verifyJwtSvid(await readToken(argument), options));
  } catch (error) {
    if (!(error instanceof VerifyError) || error.code === 'keys_unavailable') throw error;
    throw new Error(`token rejected: ${error.message}`, { cause: error });
  }
}
