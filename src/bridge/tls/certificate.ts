import { createPrivateKey, type KeyObject } from 'node:crypto';
import { readFile, stat } from 'node:fs/promises';
import { isAbsolute, resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { ConfigError } from '../../common/errors/config-error.js';
import { quote } from '../../common/errors/quote.js';
import { describeFileError, messageOf } from '../../common/errors/system-errors.js';
import { decodeText } from '../../common/parse/decode-text.js';
import type { PemPair } from '../../common/server/listener.js';
import type { TlsFiles } from '../config/config.js';
import { findUnusableKey, publicKeyOf, USE_A_COMMON_KEY } from './algorithms.js';
import { type Chain, readChain } from './chain.js';
import { parseChain, pemBlocks } from './pem.js';

export interface Certificate extends PemPair, Chain {
  /** The text of the files, to tell when they change. */
  asRead: PemPair;
}

function fileError(
  files: TlsFiles,
  file: keyof TlsFiles,
  problem: string,
  cause?: unknown,
): ConfigError {
  return new ConfigError(`${files[file].setting} = ${quote(files[file].path)}: ${problem}`, {
    cause,
  });
}

export async function readPemPair(files: TlsFiles): Promise<PemPair> {
  const read = async (file: keyof TlsFiles): Promise<Buffer> => {
    try {
      // Reading a pipe or a device could go on for ever.
      if (!(await stat(files[file].path)).isFile()) throw new Error('it is not a regular file');
      return await readFile(files[file].path);
    } catch (error) {
      const problem = `cannot read ${isAbsolute(files[file].path) ? 'it' : quote(resolve(files[file].path))}: ${describeFileError(error)}`;
      throw fileError(files, file, `${problem}; give a PEM file that this user can read`, error);
    }
  };
  const textOf = async (file: keyof TlsFiles): Promise<string> =>
    decodeText(await read(file), `${files[file].setting} = ${quote(files[file].path)}`);
  return { cert: await textOf('certFile'), key: await textOf('keyFile') };
}

/** The result holds the PEM blocks alone, in the one form that OpenSSL is sure to read. */
export function checkPemPair(pair: PemPair, files: TlsFiles): Certificate {
  const chain = parseChain(pair.cert);
  const [leaf] = chain;
  if (!leaf) {
    throw fileError(files, 'certFile', describeBadChain(pair.cert));
  }
  if (!publicKeyOf(leaf)) {
    const problem = "this runtime does not support its key's algorithm or curve";
    throw fileError(files, 'certFile', `${problem}; ${USE_A_COMMON_KEY}`);
  }
  const clean: PemPair = { cert: chain.join(''), key: pemBlocks(pair.key) };
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: clean.key, passphrase: '' });
  } catch (error) {
    const problem = pair.key.includes('ENCRYPTED')
      ? 'it has a passphrase; remove that with openssl pkey'
      : "it is not a PEM private key that this runtime can read; give the certificate's key, as PEM";
    throw fileError(files, 'keyFile', problem, error);
  }
  if (!leaf.checkPrivateKey(key)) {
    const problem = `it does not match the first certificate in ${quote(files.certFile.path)}`;
    throw fileError(
      files,
      'keyFile',
      `${problem}; give that certificate's key, and put the leaf first`,
    );
  }
  try {
    createSecureContext(clean);
  } catch (error) {
    const unusableKey = findUnusableKey(leaf, true);
    const problem = unusableKey
      ? `it has ${unusableKey}, which this runtime refuses; ${USE_A_COMMON_KEY}`
      : `TLS cannot use it (${messageOf(error)}); issue a new one`;
    throw fileError(files, 'certFile', problem, error);
  }
  return { ...clean, ...readChain(leaf, chain.slice(1)), asRead: pair };
}

export async function loadCertificate(files: TlsFiles): Promise<Certificate> {
  return checkPemPair(await readPemPair(files), files);
}

function describeBadChain(text: string): string {
  if (text.includes('PRIVATE KEY') && !text.includes('CERTIFICATE')) {
    return 'it holds a private key and no certificate; swap cert-file and key-file';
  }
  // Every DER certificate starts with a SEQUENCE tag, which reads as "0".
  if (text.startsWith('0')) return 'it looks like DER; convert it with openssl x509 -inform der';
  return 'it is not a whole PEM certificate chain; give one, leaf first';
}
