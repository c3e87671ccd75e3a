import { METHODS } from 'node:http';
import { quote } from '../errors/quote.js';
import { BadValue } from '../parse/values.js';
import { findTrick, loosestReading, SEPARATOR } from './spellings.js';

/** Stands for `{name}` among the segments. No plain segment can be empty. */
export const ANY_SEGMENT = '';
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
  if (/^\{[\w-]+\}$/.test(segment)) return ANY_SEGMENT;
  if (/^[\p{L}\p{M}\p{N}_ .-]+$/u.test(segment) && encodeURI(segment) !== segment)
    throw new BadValue(`write ${quote(segment)} as clients send it: ${encodeURI(segment)}`);
  const reading = loosestReading(segment);
  const isUnclear = reading === '' || SEPARATOR.test(reading) || findTrick(`/${segment}`);
  if (PLAIN_SEGMENT.test(segment) && !isUnclear) return segment;
  throw new BadValue(
    `the segment ${quote(segment)} is no pattern; a path has plain segments, {name} for any one segment, and a final /*`,
  );
}

/** Whether every path of `narrow` is one of `wide`. Here a final "/" does not count, as in Express. */
function covers(wide: Pattern, narrow: Pattern): boolean {
  const extra = narrow.segments.length - wide.segments.length;
  return (
    (wide.end === '/*' ? extra >= 0 : extra === 0 && narrow.end !== '/*') &&
    wide.segments.every((each, at) => each === ANY_SEGMENT || each === narrow.segments[at])
  );
}

/** A pattern for the paths that fit both, if those exist and neither pattern is the more specific. */
export function findConflict(a: Pattern, b: Pattern): string | undefined {
  const [short, long] = a.segments.length <= b.segments.length ? [a, b] : [b, a];
  const fits = (each: string, at: number): boolean =>
    [ANY_SEGMENT, each].includes(long.segments[at] ?? ANY_SEGMENT) || each === ANY_SEGMENT;
  const endsMeet = short.end === '/*' || short.segments.length === long.segments.length;
  if (!endsMeet || !short.segments.every(fits) || covers(a, b) || covers(b, a)) return undefined;
  return long.segments.map((each, at) => `/${each || short.segments[at] || '{name}'}`).join('');
}
