/**
 * Whether `If-None-Match` names `etag` (RFC 9110 §13.1.2, so by weak comparison).
 * Another tag may hold commas but never a quote, so no piece of one can look like ours.
 */
export function matchesEtag(ifNoneMatch: string | undefined, etag: string): boolean {
  if (ifNoneMatch === undefined) return false;
  if (ifNoneMatch === etag || ifNoneMatch.trim() === '*') return true;
  return ifNoneMatch.split(',').some((member) => member.trim().replace(/^W\//, '') === etag);
}
