/**
 * Decodes a file in whichever encoding an editor or shell saved it. The result has "\n" between
 * lines and no byte-order mark. Bytes from a legacy code page become U+FFFD.
 */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(detectEncoding(bytes))
    .decode(bytes)
    .replace(/\r+\n?/g, (ending) => (ending.endsWith('\n') ? '\n' : '\n'.repeat(ending.length)));
}

// Our files start with an ASCII character, so UTF-16 with no mark has a zero in its first two
// bytes.
function detectEncoding([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
