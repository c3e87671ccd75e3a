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

/** Quotes, shortens and escapes an untrusted value for use in a message. */
export function quote(value: unknown): string {
  const isText = typeof value === 'string' || typeof value === 'object';
  try {
    return printable(clip(isText ? JSON.stringify(value) : String(value)));
  } catch {
    return '(a value that is nested too deeply)';
  }
}
