import { X509Certificate } from 'node:crypto';

const BEGIN = '-----BEGIN ';
const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----((?:(?!-----)[\s\S])*)-----END \1-----/g;
// `openssl x509 -trustout` writes the second label, and old tools write the third.
const CERTIFICATE_LABEL = /^(?:TRUSTED |X509 )?CERTIFICATE$/;

/**
 * The certificates in a PEM file, whatever text lies around them (RFC 7468 §2).
 * None if a block is cut short: OpenSSL would take a chain that breaks off after the leaf.
 */
export function parseChain(text: string): X509Certificate[] {
  const outside = text.replace(BLOCK, '\n');
  const lastLine = outside.slice(outside.lastIndexOf('\n') + 1);
  const endsInsideMarker = lastLine !== '' && BEGIN.startsWith(lastLine);
  if (endsInsideMarker || /-----(?:BEGIN|END)\b/.test(outside)) return [];
  try {
    return [...text.matchAll(BLOCK)]
      .filter(([, label = '']) => CERTIFICATE_LABEL.test(label))
      .map(([, , base64 = '']) => new X509Certificate(Buffer.from(base64, 'base64')));
  } catch {
    return [];
  }
}

/** The blocks alone, with no indentation, which OpenSSL does not allow. */
export function pemBlocks(text: string): string {
  const blocks = [...text.matchAll(BLOCK)].map(([block]) => block.replace(/^[ \t]+/gm, ''));
  return `${blocks.join('\n')}\n`;
}
