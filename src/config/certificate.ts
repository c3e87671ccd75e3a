import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFile, stat } from 'node:fs/promises';
import { createSecureContext } from 'node:tls';
import { describeFileError, messageOf } from '../system-errors.js';
import { quote } from '../text.js';
import type { TlsFiles } from './config.js';
import { ConfigError } from './config-error.js';

export interface PemPair {
  cert: string;
  key: string;
}

export interface Certificate extends PemPair {
  leaf: X509Certificate;
  expires: Date;
}

const PEM_BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----[^-]*-----END \1-----/g;

function blame(files: TlsFiles, file: keyof TlsFiles, problem: string): ConfigError {
  const key = file === 'certFile' ? 'cert-file' : 'key-file';
  return new ConfigError(`jwks.tls.${key} = ${quote(files[file])}: ${problem}`);
}

export async function readPemPair(files: TlsFiles): Promise<PemPair> {
  const read = async (file: keyof TlsFiles): Promise<string> => {
    try {
      // Reading a pipe or a device could go on for ever.
      if (!(await stat(files[file])).isFile()) throw new Error('it is not a regular file');
      return (await readFile(files[file], 'utf8')).replace(/^\uFEFF/, '');
    } catch (error) {
      const problem = `cannot read it: ${describeFileError(error)}`;
      throw blame(files, file, `${problem}; give a PEM file that this user can read`);
    }
  };
  return { cert: await read('certFile'), key: await read('keyFile') };
}

export function checkPemPair(pair: PemPair, files: TlsFiles): Certificate {
  const leaf = parseLeaf(pair.cert);
  if (!leaf) {
    throw blame(files, 'certFile', describeBadChain(pair.cert));
  }
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: pair.key, passphrase: '' });
  } catch {
    const problem = pair.key.includes('ENCRYPTED')
      ? 'it has a passphrase; remove that with openssl pkey'
      : "it is not a PEM private key; give the certificate's key, as PEM";
    throw blame(files, 'keyFile', problem);
  }
  if (!leaf.checkPrivateKey(key)) {
    const problem = `it does not match the first certificate in ${quote(files.certFile)}`;
    throw blame(
      files,
      'keyFile',
      `${problem}; give that certificate's key, and put the leaf first`,
    );
  }
  try {
    createSecureContext(pair);
  } catch (error) {
    throw blame(files, 'certFile', `TLS cannot use it (${messageOf(error)}); issue a new one`);
  }
  return { ...pair, leaf, expires: new Date(leaf.validTo) };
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

// OpenSSL would take a chain that breaks off after the leaf, so every block must be whole.
function parseLeaf(chain: string): X509Certificate | undefined {
  if (/^-/m.test(chain.replace(PEM_BLOCK, ''))) return undefined;
  try {
    return [...chain.matchAll(PEM_BLOCK)]
      .filter(([, label]) => label === 'CERTIFICATE')
      .map(([block]) => new X509Certificate(block))[0];
  } catch {
    return undefined;
  }
}
