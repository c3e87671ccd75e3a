import { DISCOVERY_PATH, JWKS_PATH } from '../common/jwks.js';

/** The public routes. A name is also a metric label. */
export const ROUTES = [
  { name: 'jwks', path: JWKS_PATH },
  { name: 'jwks', path: `/.well-known${JWKS_PATH}` },
  { name: 'trust_domain', path: `/trust-domains/:name${JWKS_PATH}` },
  { name: 'discovery', path: DISCOVERY_PATH },
] as const;

export type RouteName = (typeof ROUTES)[number]['name'];

export interface RouteMatch {
  name: RouteName;
  /** What comes before the route. */
  base: string;
  trustDomain: string | undefined;
}

/** Finds the longest of our routes that a URL or a path ends with. */
export function findRoute(text: string): RouteMatch | undefined {
  for (const { name, path } of ROUTES.toReversed()) {
    const pattern = path.replaceAll('.', '\\.').replace(':name', '([^/]+)');
    const match = new RegExp(`${pattern}$`).exec(text);
    if (match) return { name, base: text.slice(0, match.index), trustDomain: match[1] };
  }
  return undefined;
}
