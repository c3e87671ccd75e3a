// Keys and signatures that TLS clients refuse, whichever roots they trust.
import type { KeyObject, X509Certificate } from 'node:crypto';

export const USE_A_COMMON_KEY =
  'issue a certificate whose key is RSA with at least 2048 bits, P-256 or P-384';

// The curves for which TLS 1.3 has a signature scheme (RFC 8446 §4.2.3).
const TLS_CURVES = ['prime256v1', 'secp384r1', 'secp521r1'];

// As DER: RSA with MD2, MD4, MD5 or SHA-1, RSA-PSS with its default of SHA-1, and ECDSA with SHA-1.
const BROKEN_SIGNATURE = /06092a864886f70d0101(?:0[2-5]|0a3000)|06072a8648ce3d0401/;
// The signature's algorithm comes within these first bytes, just after the serial number.
const HEAD_BYTES = 64;

/**
 * Undefined if this runtime does not know the key's algorithm. The executable knows fewer than
 * Node.
 */
export function publicKeyOf(certificate: X509Certificate): KeyObject | undefined {
  try {
    return certificate.publicKey;
  } catch {
    return undefined;
  }
}

/** Describes the certificate's key, if clients refuse it. */
export function findUnusableKey(certificate: X509Certificate, isLeaf: boolean): string | undefined {
  const { asymmetricKeyType: type, asymmetricKeyDetails: details } = publicKeyOf(certificate) ?? {};
  const { modulusLength, namedCurve } = details ?? {};
  if (modulusLength && modulusLength < 2048) return `a key of only ${modulusLength} bits`;
  // Only the leaf's key signs the handshake.
  if (!isLeaf) return undefined;
  if (type === 'dsa') return 'a DSA key';
  return namedCurve && !TLS_CURVES.includes(namedCurve) ? `a ${namedCurve} key` : undefined;
}

/** Nobody checks the signature of a self-signed certificate, which a client trusts as it is. */
export function hasBrokenSignature({ raw, subject, issuer }: X509Certificate): boolean {
  return subject !== issuer && BROKEN_SIGNATURE.test(raw.toString('hex', 0, HEAD_BYTES));
}
