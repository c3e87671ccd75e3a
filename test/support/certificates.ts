// Node cannot issue a certificate and the tests may need nothing else, so this writes the DER.
import { createPublicKey, generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const length = body.length < 128 ? [body.length] : [0x82, body.length >> 8, body.length & 0xff];
  if (length[1] === 0) length.splice(0, 2, 0x81);
  return Buffer.concat([Buffer.from([tag, ...length]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));
const commonName = (name) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, name))));
const extension = (id, value) => sequence(oid(id), der(0x04, value));
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'));

function inDays(days) {
  const digits = new Date(Date.now() + days * 86_400_000).toISOString().replace(/\D/g, '');
  return der(0x17, `${digits.slice(2, 14)}Z`);
}

function issue(name, parent, extensions, { type = 'ec', days = 90 } = {}) {
  const { publicKey, privateKey: key } = generateKeyPairSync(type, {
    modulusLength: 2048,
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const unsigned = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1], randomBytes(8)),
    ECDSA_WITH_SHA256,
    commonName(parent?.name ?? name),
    sequence(inDays(-30), inDays(days)),
    commonName(name),
    createPublicKey(publicKey).export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(extensions)),
  );
  const signature = der(0x03, [0], sign('sha256', unsigned, parent?.key ?? key));
  const base64 = sequence(unsigned, ECDSA_WITH_SHA256, signature).toString('base64');
  const lines = base64.match(/.{1,64}/g).join('\n');
  return { name, key, cert: `-----BEGIN CERTIFICATE-----\n${lines}\n-----END CERTIFICATE-----\n` };
}

const IS_CA = extension('551d13', sequence(der(0x01, [0xff])));
const root = issue('test root', undefined, IS_CA);
const intermediate = issue('test intermediate', root, IS_CA);

/** Trusting this alone proves that the server sends its whole chain. */
export const ca = root.cert;

/** A chain and its key, for localhost and 127.0.0.1. */
export function makeCertificate(name = 'leaf', options = {}) {
  const names = extension('551d11', sequence(der(0x82, 'localhost'), der(0x87, [127, 0, 0, 1])));
  const { cert, key } = issue(name, intermediate, names, options);
  return { cert: cert + intermediate.cert, key };
}

/** Writes a pair into `directory` and returns the `[jwks.tls]` that uses it. */
export function writeCertificate(directory, { cert, key } = makeCertificate()) {
  const files = {
    'cert-file': join(directory, 'cert.pem'),
    'key-file': join(directory, 'key.pem'),
  };
  writeFileSync(files['cert-file'], cert);
  writeFileSync(files['key-file'], key);
  return { enable: true, ...files };
}
