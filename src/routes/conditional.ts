// What Apache, Caddy, Jetty and others add inside the quotes when they compress a response.
const CODING_SUFFIX = /^(?:(?:--?|[;:+])(?:gzip|br|deflate|zstd|compress))*"$/;

/**
 * Whether `If-None-Match` names `etag` (RFC 9110 §13.1.2, so by weak comparison).
 * Another tag may hold commas but never a quote, so no piece of one can look like ours.
 */
export function matchesEtag(ifNoneMatch: string | null, etag: string): boolean {
  if (ifNoneMatch === null) return false;
  if (ifNoneMatch === etag || ifNoneMatch.trim() === '*') return true;
  const opening = etag.slice(0, -1);
  return ifNoneMatch.split(',').some((member) => {
    const tag = member.trim().replace(/^W\//, '');
    return tag.startsWith(opening) && CODING_SUFFIX.test(tag.slice(opening.length));
  });
}
