// Requests whose route admits a caller whom another route of the table seems to keep out.
import type { Problem } from '../common/errors/failure.js';
import { ANY_METHOD, covers, intersect, type Pattern, pathOf } from './patterns.js';
import { lineOf, type PathRoutes, type Route, routeForMethod } from './route-node.js';
import { admitsMore, describeCallers } from './rules.js';

/** `paths` are all that the request fits, and `parents` the exact paths that it lies below. */
export interface Candidates {
  readonly paths: readonly PathRoutes[];
  readonly parents: readonly PathRoutes[];
}

/** `route` is the most specific one for the request. */
export function findConflict(
  route: Route,
  method: string,
  { paths, parents }: Candidates,
): Problem | undefined {
  const overridden = findOverridden(route, method, paths);
  if (overridden) {
    const settling = withMethod(route, overridden.method);
    return {
      cause: `"${route.text}" would take ${overridden.method} from "${overridden.text}", and admit callers whom that route does not`,
      fix: addEither(settling, { ...settling, rule: overridden.rule }),
    };
  }

  const parent = findStricterParent(route, method, parents);
  const below = parent && intersect(parent, route);
  if (!below) return undefined;
  const settlingLike = ({ method: own, rule }: Route): Route => {
    const settling = withMethod({ ...below, rule }, own);
    // A line for all methods would be refused in turn if it took this one from a stricter route.
    return withMethod(settling, findOverridden(settling, method, paths)?.method ?? own);
  };
  return {
    cause: `"${parent.text}" matches only that one path, and would leave those below it to "${route.text}", which admits more callers`,
    fix: `${addEither(settlingLike(parent), settlingLike(route))}; that path then decides every method, so give it a line for each that needs another rule`,
  };
}

/** Finds a stricter route that names `method` on a wider path, if `route` is for all methods. */
function findOverridden(
  route: Route,
  method: string,
  paths: readonly PathRoutes[],
): Route | undefined {
  const isRead = method === 'GET' || method === 'HEAD';
  if (route.method !== ANY_METHOD || (isRead && !route.rule)) return undefined;
  const naming = paths.filter((path) => routeForMethod(path, method)?.method);
  if (naming.length === 0) return undefined;
  return mostSpecific(naming)
    .filter((path) => !(isRead && replacesReadersAndWriters(route, path)))
    .map((path) => routeForMethod(path, method))
    .find((named) => named && admitsMore(route.rule, named.rule));
}

/**
 * The commonest table has one rule for GET, one for the other methods, and a third for a longer
 * path, which is meant to replace both. Below "/", a GET route may instead be meant to restrict, so
 * there the third rule must not simply be wider.
 */
function replacesReadersAndWriters(route: Route, path: PathRoutes): boolean {
  const [readers, writers] = [path.byMethod.get('GET'), path.byMethod.get(ANY_METHOD)];
  if (!readers || !writers || writers.rule === route.rule) return false;
  return path.pattern.segments.length === 0 || admitsMore(readers.rule, route.rule);
}

/** Finds a stricter exact route above the request, which its author may take for a prefix. */
function findStricterParent(
  route: Route,
  method: string,
  parents: readonly PathRoutes[],
): Route | undefined {
  if (route.end !== '/*' || parents.length === 0) return undefined;
  const isAtOrBelow = (parent: Pattern): boolean =>
    route.segments.length > parent.segments.length || covers({ ...parent, end: '/*' }, route);
  const open = parents.filter((path) => !isAtOrBelow(path.pattern) && routeForMethod(path, method));
  return mostSpecific(open)
    .map((path) => routeForMethod(path, method))
    .findLast((parent) => parent && admitsMore(route.rule, parent.rule));
}

function mostSpecific(paths: readonly PathRoutes[]): PathRoutes[] {
  return paths.filter(
    ({ pattern }) =>
      !paths.some((other) => covers(pattern, other.pattern) && !covers(other.pattern, pattern)),
  );
}

function withMethod(route: Route, method: string): Route {
  return { ...route, method, text: `${method} ${pathOf(route)}`.trim() };
}

/** Only the author knows which rule is meant. */
function addEither(...routes: Route[]): string {
  const choices = routes.map((route) => `${lineOf(route)} to admit ${describeCallers(route.rule)}`);
  return `add ${choices.join(', or ')}`;
}
