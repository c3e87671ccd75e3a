/**
 * Finds the dotted key in `known` that `typed` is a misspelling of. On a tie, the earlier key wins.
 * `jwks.tls.enable` may be typed as `enable`, `tls-enable` or `jwks-tls-enable`.
 */
export function findMisspelt<Name extends string>(
  typed: string,
  known: readonly Name[],
): Name | undefined {
  const distances = known.map((name) =>
    Math.min(...spellingsOf(name).map((each) => editDistance(typed, each))),
  );
  const fewest = Math.min(...distances);
  return Number.isFinite(fewest) ? known[distances.indexOf(fewest)] : undefined;
}

/**
 * Finds the key that `typed` abbreviates: `timeout-ms` for `timeout`, `socket-owner` for `owner`.
 */
export function findShortened<Name extends string>(
  typed: string,
  known: readonly Name[],
): Name | undefined {
  const letters = lettersOf(typed);
  if (letters.length < 3) return undefined;
  const find = (fits: (spelling: string) => boolean): Name | undefined =>
    known.find((name) => spellingsOf(name).map(lettersOf).some(fits));
  return find((each) => each.startsWith(letters)) ?? find((each) => each.endsWith(letters));
}

/** Whether `typed` is the name of `key`, apart from its case and its dashes. */
export function isSpellingOf(typed: string, key: string): boolean {
  return spellingsOf(key).map(lettersOf).includes(lettersOf(typed));
}

function spellingsOf(key: string): string[] {
  return key.split('.').map((_part, index, parts) => parts.slice(index).join('.'));
}

/** `trust_domains`, `trustDomains` and `trust-domains` are one word to a person. */
function lettersOf(name: string): string {
  return name.toLowerCase().replace(/[-_.\s]/g, '');
}

/** The number of edits between two names, or infinity if `typed` is more likely another word. */
export function editDistance(typed: string, known: string): number {
  const [a, b] = [lettersOf(typed), lettersOf(known)];
  const allowed = b.length <= 6 ? 1 : 2;
  for (let edits = 0; edits <= allowed; edits++) {
    if (isWithin(a, b, edits)) return edits;
  }
  return Number.POSITIVE_INFINITY;
}

// An edit is a letter added, dropped, replaced, or swapped with the next one.
function isWithin(a: string, b: string, edits: number): boolean {
  if (a === b) return true;
  if (edits === 0) return false;
  if (a[0] === b[0]) return isWithin(a.slice(1), b.slice(1), edits);
  return (
    isWithin(a.slice(1), b, edits - 1) ||
    isWithin(a, b.slice(1), edits - 1) ||
    isWithin(a.slice(1), b.slice(1), edits - 1) ||
    (a[0] === b[1] && a[1] === b[0] && isWithin(a.slice(2), b.slice(2), edits - 1))
  );
}
