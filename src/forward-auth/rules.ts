import { isAllowed } from '../common/spiffe/matcher.js';
import { CLOCK_SKEW_SECS, type Expected } from '../verify/claims.js';
import type { RouteTable } from './route-table.js';

export interface Rule extends Expected {
  readonly name: string;
  readonly iss: string;
  readonly audience: readonly [string];
  readonly allow: ReadonlySet<string>;
}

export function makeRule(name: string, iss: string, audience: string, allow: Rule['allow']): Rule {
  return { name, iss, audience: [audience], allow, clockSkewSecs: CLOCK_SKEW_SECS };
}

// Requests need these comparisons, and a rule may list thousands of callers.
const comparisons = new WeakMap<Rule, Map<Rule, boolean>>();

/**
 * Whether `rule` admits a caller whom `other` does not. Undefined stands for a public route. The
 * audience does not count, since any caller can mint a token for any audience.
 */
export function admitsMore(rule: Rule | undefined, other: Rule | undefined): boolean {
  if (!rule || !other) return other !== undefined;
  const known = comparisons.get(rule) ?? new Map<Rule, boolean>();
  const result = known.get(other) ?? [...rule.allow].some((id) => !isAllowed(id, other.allow));
  comparisons.set(rule, known.set(other, result));
  return result;
}

/** Short enough for a line of the log. */
export function describeCallers(rule: Rule | undefined): string {
  if (!rule) return 'anyone';
  const [first, second, third] = rule.allow;
  const named = [first, second, third].filter(Boolean).join(', ') || 'nobody';
  return rule.allow.size > 3 ? `${named} and ${rule.allow.size - 3} more` : named;
}

/** Where a site finds the client's method and path. */
export const SOURCES = ['headers', 'request-line'] as const;

export interface Site {
  readonly name: string;
  readonly source: (typeof SOURCES)[number];
  readonly table: RouteTable;
}

/** The sites that the proxy can name in its requests, and the rules of their routes. */
export interface Policy {
  readonly rules: ReadonlyMap<string, Rule>;
  readonly sites: ReadonlyMap<string, Site>;
  /**
   * With no config file, the flags make one rule, which applies whatever name the proxy requests.
   */
  readonly onlyRule?: Rule;
}
