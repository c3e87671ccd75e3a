// Servers normalize paths in different ways, and we cannot know which one a service uses. So we
// apply every normalization that some server is known to make.

const PRINTABLE_WITHOUT_PERCENT = /^[!-$&-~]*$/;
// IIS and older Jetty also take %uXXXX.
const PERCENT_ENCODED = /%([\da-f]{2})|%u([\da-f]{4})/gi;
// Old decoders find ASCII in overlong UTF-8.
const CONTROL_OR_OVERLONG = /[^ -~\x80-\xff]|[\xc0\xc1][\x80-\xbf]|\xe0[\x80-\x9f]|\xf0[\x80-\x8f]/;
// Accents, invisible characters, and bytes that are not UTF-8.
const IGNORABLE = /[\p{M}\p{Default_Ignorable_Code_Point}\ufffd]/gu;
// NFKD sorts each run of accents, in time that grows with the square of its length.
const SHORT_RUN_BEYOND_ASCII = /\P{ASCII}{1,32}/gu;
const DOT_SEGMENT = /[/\\]\s*\.[.\s]*(?:[/\\;?#]|$)/;

/** Where some server ends a segment, or the whole path. */
export const SEPARATOR = /[/\\;?#]/;
/**
 * Where some router ends a name inside a segment: `users.json` in Rails, `users:batchDelete` in
 * grpc-gateway, `users(7)` in OData, `users!delete` in Struts, and `users=7` in RESTCONF. IIS drops
 * a final space.
 */
export const END_OF_NAME = /[/\\;?#.:(!=\s]/;

/** `bytes` has one character for each byte, as Node gives a header. */
function percentDecode(bytes: string): string {
  return bytes.replace(PERCENT_ENCODED, (_match, byte?: string, unit?: string) => {
    const character = String.fromCharCode(Number.parseInt(byte ?? unit ?? '', 16));
    return byte ? character : Buffer.from(character).toString('latin1');
  });
}

/** Percent-decodes twice, and folds case and Unicode. It works on a whole path too. */
export function normalizeSegment(text: string): string {
  if (PRINTABLE_WITHOUT_PERCENT.test(text)) return text.toLowerCase();
  const decoded = Buffer.from(percentDecode(percentDecode(text)), 'latin1').toString();
  const decomposed = decoded.replace(SHORT_RUN_BEYOND_ASCII, (run) => run.normalize('NFKD'));
  // Through upper case, which is how a dotless "ı" becomes "i".
  return decomposed.toUpperCase().toLowerCase().replace(IGNORABLE, '').trim();
}

/** Says why a service could resolve `path` to any other path, whatever the routes are. */
export function findUnsafePath(path: string): string | undefined {
  if (!path.startsWith('/')) return 'it does not start with "/"';
  if (path.includes('#') || path.includes(' ')) return 'it has a "#" or a space';
  const normalized = normalizeSegment(path);
  if (DOT_SEGMENT.test(normalized)) return 'it has a "." or ".." segment';
  if (PRINTABLE_WITHOUT_PERCENT.test(path)) return undefined;
  if (CONTROL_OR_OVERLONG.test(percentDecode(percentDecode(path))))
    return 'it has a control character or overlong UTF-8';
  if (normalized.search(PERCENT_ENCODED) < 0) return undefined;
  return 'it has a character that is percent-encoded three times';
}
