import type { Wanted } from '../verify/cached.js';
import type { RouteTable } from './route-table.js';

export interface Rule extends Wanted {
  readonly name: string;
  /** Whole SPIFFE IDs, and IDs that end in `/*`. Undefined admits any caller. */
  readonly allow: ReadonlySet<string> | undefined;
}

/** Where a site finds the client's method and path. */
export const SOURCES = ['headers', 'request-line'] as const;

export interface Site {
  readonly name: string;
  readonly source: (typeof SOURCES)[number];
  readonly table: RouteTable;
}

/** What the proxy may ask for. */
export interface Policy {
  readonly rules: ReadonlyMap<string, Rule>;
  readonly sites: ReadonlyMap<string, Site>;
  /** With no file, the flags make one rule, which answers whatever is asked for. */
  readonly onlyRule?: Rule;
}

/** It looks up each of the caller's parents, so the length of the list costs nothing. */
export function admits({ allow }: Rule, sub: string): boolean {
  if (!allow || allow.has(sub)) return true;
  for (
    let end = sub.lastIndexOf('/');
    end > 'spiffe://'.length;
    end = sub.lastIndexOf('/', end - 1)
  )
    if (allow.has(`${sub.slice(0, end)}/*`)) return true;
  return false;
}
