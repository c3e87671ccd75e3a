import { CLOCK_SKEW_SECS, type Expected } from '../verify/claims.js';
import type { RouteTable } from './route-table.js';

export interface Rule extends Expected {
  readonly name: string;
  readonly iss: string;
  readonly audience: readonly [string];
}

/** With no `allow`, it admits any caller. */
export function makeRule(name: string, iss: string, audience: string, allow: Rule['allow']): Rule {
  return { name, iss, audience: [audience], allow, clockSkewSecs: CLOCK_SKEW_SECS };
}

/** Where a site finds the client's method and path. */
export const SOURCES = ['headers', 'request-line'] as const;

export interface Site {
  readonly name: string;
  readonly source: (typeof SOURCES)[number];
  readonly table: RouteTable;
}

/** The rules and sites that the proxy can name in its requests. */
export interface Policy {
  readonly rules: ReadonlyMap<string, Rule>;
  readonly sites: ReadonlyMap<string, Site>;
  /**
   * With no config file, the flags make one rule, which applies whatever name the proxy requests.
   */
  readonly onlyRule?: Rule;
}
