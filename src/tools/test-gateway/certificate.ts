import type { KeyObject } from 'node:crypto';

const [UTF8_STRING, UTC_TIME, BIT_STRING, SEQUENCE, SET] = [0x0c, 0x17, 0x03, 0x30, 0x31];
const SERIAL_NUMBER = Buffer.from('020101', 'hex');
const COMMON_NAME = Buffer.from('0603550403', 'hex');
const SHA256_WITH_RSA = Buffer.from('300d06092a864886f70d01010b0500', 'hex');

/** A certificate (RFC 5280 §4.1) that holds `key`, in base64. Its signature is all zeros. */
export function unsignedCertificate(key: KeyObject): string {
  const name = der(SEQUENCE, der(SET, der(SEQUENCE, COMMON_NAME, der(UTF8_STRING, 'forger'))));
  const validity = der(SEQUENCE, der(UTC_TIME, '200101000000Z'), der(UTC_TIME, '491231000000Z'));
  const publicKey = key.export({ type: 'spki', format: 'der' });
  const content = der(SEQUENCE, SERIAL_NUMBER, SHA256_WITH_RSA, name, validity, name, publicKey);
  const signature = der(BIT_STRING, Buffer.alloc(257));
  return der(SEQUENCE, content, SHA256_WITH_RSA, signature).toString('base64');
}

function der(tag: number, ...parts: (Buffer | string)[]): Buffer {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const size = body.length;
  const length = size < 0x80 ? [size] : size < 0x100 ? [0x81, size] : [0x82, size >> 8, size];
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}
