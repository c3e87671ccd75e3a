// Routes that load, but may admit more callers than their author meant.
import type { Problem } from '../common/errors/failure.js';
import { isAllowed } from '../common/spiffe/matcher.js';
import { ANY_METHOD, covers } from './patterns.js';
import type { PathRoutes, Route } from './route-node.js';
import { routeForMethod } from './route-table.js';
import type { Rule, Site } from './rules.js';

const lineOf = (text: string, rule: Rule | undefined): string =>
  `"${text}" = "${rule?.name ?? 'public'}"`;

export function findRouteProblems({ name, table }: Site): Problem[] {
  return [...table.routes].flatMap(([route, { ends, children }]) => {
    const ownPath = ends[route.end] as PathRoutes;
    const widerPaths = table
      .findPaths(route.segments, route.end === '/' ? '/' : '')
      .paths.filter((path) => path !== ownPath && covers(path.pattern, route));

    const problems = findOverridden(route, ownPath, widerPaths).map(({ text, method, rule }) => ({
      cause: `in the site ${name}, "${route.text}" overrides "${text}", and admits callers whom that route does not`,
      fix: `add ${lineOf(`${method} ${route.text}`, rule)}, or that line with the rule that you mean`,
    }));
    const looksLikePrefix = route.end === '/' && route.segments.length > 0;
    const hasRoutesBelow = children.size > 0 || ends['/*'] !== undefined;
    const wider = widerPaths.findLast(({ pattern }) => pattern.end === '/*');
    if (looksLikePrefix && !hasRoutesBelow && wider) {
      problems.push({
        cause: `in the site ${name}, "${route.text}" matches only that one path, and leaves those below it to "${wider.pattern.text}"`,
        fix: `to cover those too, add ${lineOf(`${route.text}*`, route.rule)}`,
      });
    }
    return problems;
  });
}

/**
 * Finds the single-method routes on wider paths that `route` overrides with a more permissive rule.
 */
function findOverridden(route: Route, ownPath: PathRoutes, widerPaths: PathRoutes[]): Route[] {
  if (route.method !== ANY_METHOD) return [];
  return widerPaths.flatMap((path) =>
    [...path.byMethod.values()].filter(({ method, rule }) => {
      const isCloser = (other: PathRoutes): boolean =>
        other !== path && other.byMethod.has(method) && covers(path.pattern, other.pattern);
      if (method === ANY_METHOD || routeForMethod(ownPath, method) !== route) return false;
      // Do not warn about a common layout: GET goes to a rule for readers, other methods to one for
      // writers, and a longer path to a third rule.
      const writers = method === 'GET' && path.byMethod.get(ANY_METHOD);
      if (writers && route.rule && route.rule !== writers.rule) return false;
      return !widerPaths.some(isCloser) && admitsMore(route.rule, rule);
    }),
  );
}

/** The audience does not count, since any caller can mint a token for any audience. */
function admitsMore(rule: Rule | undefined, other: Rule | undefined): boolean {
  const allowed = other?.allow;
  if (!allowed || rule === other) return false;
  return !rule?.allow || [...rule.allow].some((caller) => !isAllowed(caller, allowed));
}
