// We cannot know how a service reads a path, so we take the loosest reading that any server makes.

const PLAIN = /^[!-$&-~]*$/;
// IIS and older Jetty also take %uXXXX.
const ESCAPE = /%([\da-f]{2})|%u([\da-f]{4})/gi;
// Control characters, and the overlong UTF-8 in which old decoders find ASCII.
const HIDING_BYTES = /[^ -~\x80-\xff]|[\xc0\xc1][\x80-\xbf]|\xe0[\x80-\x9f]|\xf0[\x80-\x8f]/;
// Accents, invisible characters, and bytes that are not UTF-8.
const DROPPED = /[\p{M}\p{Default_Ignorable_Code_Point}\ufffd]/gu;
const DOT_SEGMENT = /[/\\]\s*\.[.\s]*(?:[/\\;?#]|$)/;

/** Where some server ends a segment, or the whole path. */
export const SEPARATOR = /[/\\;?#]/;
/** Where some server ends a name: Rails reads `admin.json` as `admin`, and IIS drops a final space. */
export const END_OF_NAME = /[/\\;?#.\s]/;

/** `bytes` has one character for each byte, as Node gives a header. */
function unescapeOnce(bytes: string): string {
  return bytes.replace(ESCAPE, (_escape, byte?: string, unit?: string) => {
    const character = String.fromCharCode(Number.parseInt(byte ?? unit ?? '', 16));
    return byte ? character : Buffer.from(character).toString('latin1');
  });
}

/** Decoded twice, with case and Unicode folded. */
export function loosestReading(text: string): string {
  if (PLAIN.test(text)) return text.toLowerCase();
  const decoded = Buffer.from(unescapeOnce(unescapeOnce(text)), 'latin1').toString();
  // Through upper case, which is how a dotless "ı" becomes "i".
  return decoded.normalize('NFKD').toUpperCase().toLowerCase().replace(DROPPED, '').trim();
}

/** What lets `path` lead anywhere at all, whatever the routes are. */
export function findTrick(path: string): string | undefined {
  if (!path.startsWith('/')) return 'it does not start with "/"';
  if (path.includes('#') || path.includes(' ')) return 'it has a "#" or a space';
  const reading = loosestReading(path);
  if (DOT_SEGMENT.test(reading)) return 'it has a "." or ".." segment';
  if (PLAIN.test(path)) return undefined;
  if (HIDING_BYTES.test(unescapeOnce(unescapeOnce(path))))
    return 'it has a control character or overlong UTF-8';
  return reading.search(ESCAPE) < 0 ? undefined : 'it has an escape that is three deep';
}
