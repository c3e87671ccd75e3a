// Control, format (bidi overrides among them) and line-separator characters.
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
const MAX_QUOTED_LENGTH = 200;

/** Makes text from outside safe on a terminal. The escapes are JSON's, so JSON stays JSON. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

export function clip(text: string): string {
  return text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}…` : text;
}

/** A value from outside, fit to stand inside a message. */
export function quote(value: unknown): string {
  const isText = typeof value === 'string' || typeof value === 'object';
  try {
    return printable(clip(isText ? JSON.stringify(value) : String(value)));
  } catch {
    return '(a value that is nested too deeply)';
  }
}

/**
 * A file as any editor or shell may have saved it, with "\n" between lines and no byte-order mark.
 * Bytes from a legacy code page become U+FFFD.
 */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(detectEncoding(bytes))
    .decode(bytes)
    .replace(/\r+\n?/g, (ending) => (ending.endsWith('\n') ? '\n' : '\n'.repeat(ending.length)));
}

// Our files start with an ASCII character, so UTF-16 with no mark has a zero in its first two bytes.
function detectEncoding([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
