import { METHODS } from 'node:http';
import { quote } from '../common/errors/quote.js';
import { BadValue } from '../common/parse/values.js';
import { findUnsafePath, normalizeSegment, SEPARATOR } from './normalize.js';

/** Stands for `{name}`, also in `{name}:verb`. No segment of a request can hold a slash. */
export const PLACEHOLDER = '/';
export const ANY_METHOD = '';

/** The key of a route, such as `POST /tenants/{id}/*`. */
export interface Pattern {
  readonly text: string;
  readonly method: string;
  readonly segments: readonly string[];
  readonly end: '' | '/' | '/*';
}

// RFC 3986 §3.3, less "*" and ";". A ":" at the start is another router's way to write {name}.
const PLAIN_SEGMENT = /^(?!:)(?:[\w.~!$&'()+,=:@-]|%[\dA-Fa-f]{2})+$/;

export function parsePattern(text: string): Pattern {
  const [, method = ANY_METHOD, path = ''] = /^(?:([^\s/]+) +)?(.*)$/s.exec(text) ?? [];
  if (method !== ANY_METHOD && (!METHODS.includes(method) || method === 'CONNECT'))
    throw new BadValue('write one method in capitals before the path, or none for all');
  if (!path.startsWith('/'))
    throw new BadValue('start the path with "/", as in "GET /orders/*"; it cannot name a host');
  const end = (['/*', '/'] as const).find((each) => path.endsWith(each)) ?? '';
  const segments = path.slice(0, path.length - end.length).split('/');
  return { text, method, segments: segments.slice(1).map(parseSegment), end };
}

function parseSegment(segment: string): string {
  const placeholder = /^\{[\w-]+\}(:[\w-]+)?$/.exec(segment);
  if (placeholder) return PLACEHOLDER + (placeholder[1] ?? '');
  if (/^[\p{L}\p{M}\p{N}_ .-]+$/u.test(segment) && encodeURI(segment) !== segment)
    throw new BadValue(`write ${quote(segment)} as clients send it: ${encodeURI(segment)}`);
  const normalized = normalizeSegment(segment);
  const isUnsafe = normalized === '' || SEPARATOR.test(normalized) || findUnsafePath(`/${segment}`);
  if (PLAIN_SEGMENT.test(segment) && !isUnsafe) return segment;
  throw new BadValue(
    `the segment ${quote(segment)} is not valid in a route; a path has plain segments, {name} or {name}:verb for any one segment, and a final /*`,
  );
}

/** The segments of a pattern that match `segment`: itself, `{name}:verb` and `{name}`. */
export function segmentsMatching(segment: string): string[] {
  const colonAt = segment.lastIndexOf(':');
  const wider = colonAt > 0 ? [PLACEHOLDER + segment.slice(colonAt), PLACEHOLDER] : [PLACEHOLDER];
  return segment.startsWith(PLACEHOLDER) ? wider : [segment, ...wider];
}

/** Whether `wide` matches every path that `narrow` does. A final "/" is ignored, as in Express. */
export function covers(wide: Pattern, narrow: Pattern): boolean {
  const extra = narrow.segments.length - wide.segments.length;
  return (
    (wide.end === '/*' ? extra >= 0 : extra === 0 && narrow.end !== '/*') &&
    wide.segments.every((each, at) => segmentsMatching(narrow.segments[at] ?? '').includes(each))
  );
}

/** As it is written, with no method. */
export function pathOf({ text }: Pattern): string {
  return text.slice(text.indexOf('/'));
}

/** The paths below `exact` that `prefix` matches too, if there are any and `prefix` is no longer. */
export function intersect(exact: Pattern, prefix: Pattern): Pattern | undefined {
  const fits = (narrow = '', wide = ''): boolean => segmentsMatching(narrow).includes(wide);
  const overlaps = (each: string, at: number): boolean =>
    fits(exact.segments[at], each) || fits(each, exact.segments[at]);
  if (prefix.segments.length > exact.segments.length || !prefix.segments.every(overlaps))
    return undefined;
  const written = exact.segments.map((each, at) => {
    const narrower =
      at < prefix.segments.length && !fits(each, prefix.segments[at]) ? prefix : exact;
    return pathOf(narrower).split('/')[at + 1];
  });
  return parsePattern(['', ...written, '*'].join('/'));
}
