import { isObject } from '../../common/parse/json.js';

/** The same text for the same value, in whatever order its members came. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_name, member: unknown) =>
    isObject(member)
      ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1)))
      : member,
  );
}

/**
 * The same text for the same keys in any order. SPIRE's agent varies the order from call to call.
 */
export function canonicalKeys(keys: readonly unknown[]): string {
  return keys.map(canonicalJson).sort().join();
}
