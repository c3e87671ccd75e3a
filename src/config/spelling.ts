/** `trust_domains`, `trustDomains` and `trust-domains` are one word to a person. */
function lettersOf(name: string): string {
  return name.toLowerCase().replace(/[-_.\s]/g, '');
}

/** How many slips apart two names are; infinite if `typed` is more likely another word. */
export function slipsBetween(typed: string, known: string): number {
  const [a, b] = [lettersOf(typed), lettersOf(known)];
  const allowed = b.length <= 6 ? 1 : 2;
  for (let slips = 0; slips <= allowed; slips++) {
    if (isWithin(a, b, slips)) return slips;
  }
  return Number.POSITIVE_INFINITY;
}

/** `timeout` for `timeout-ms`, `cert` for `cert-file`. */
export function isShortFor(typed: string, known: string): boolean {
  return typed.length >= 3 && lettersOf(known).startsWith(lettersOf(typed));
}

// A slip is a letter added, dropped, replaced, or swapped with the next one.
function isWithin(a: string, b: string, slips: number): boolean {
  if (a === b) return true;
  if (slips === 0) return false;
  if (a[0] === b[0]) return isWithin(a.slice(1), b.slice(1), slips);
  return (
    isWithin(a.slice(1), b, slips - 1) ||
    isWithin(a, b.slice(1), slips - 1) ||
    isWithin(a.slice(1), b.slice(1), slips - 1) ||
    (a[0] === b[1] && a[1] === b[0] && isWithin(a.slice(2), b.slice(2), slips - 1))
  );
}
