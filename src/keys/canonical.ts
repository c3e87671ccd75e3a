import { isObject, type JsonObject, parseJson } from '../json.js';

/** The same text for the same value, in whatever order its members came. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_name, member: unknown) =>
    isObject(member)
      ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1)))
      : member,
  );
}

/** The same text for the same keys in any order. SPIRE's agent varies it from call to call. */
export function canonicalKeys(keys: readonly unknown[]): string {
  return keys.map(canonicalJson).sort().join();
}

/** Whether two key sets differ in nothing but order. The length rules out a repeated member. */
export function isReordered(a: Buffer, b: Buffer): boolean {
  const [first, second] = [a, b].map((body): JsonObject | undefined => {
    const set = parseJson(body.toString());
    return isObject(set) && Array.isArray(set.keys)
      ? { ...set, keys: canonicalKeys(set.keys) }
      : undefined;
  });
  return (
    a.length === b.length && first !== undefined && canonicalJson(first) === canonicalJson(second)
  );
}
