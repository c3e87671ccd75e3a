import { ConfigError } from '../errors/config-error.js';

/**
 * UTF-8 as text, with "\n" between lines and no byte-order mark. Other bytes become U+FFFD. `name`
 * is what an error calls the bytes.
 */
export function decodeText(bytes: Buffer, name = 'the input'): string {
  const text = new TextDecoder().decode(bytes);
  // In UTF-16, the first character after the mark has a zero byte.
  if (/^\uFFFD{0,2}.?\0/s.test(text))
    throw new ConfigError(`${name} looks like UTF-16; save the file as UTF-8`);
  return text.replace(/\r+\n?/g, '\n');
}
