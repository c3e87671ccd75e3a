import { quote } from '../common/errors/quote.js';
import { BadValue } from '../common/parse/values.js';
import { methodOverridesOf } from './method-override.js';
import { findUnsafePath } from './normalize.js';
import { covers, segmentsMatching } from './patterns.js';
import { type Candidates, findConflict } from './route-conflicts.js';
import { lineOf, type PathRoutes, type Route, RouteNode, routeForMethod } from './route-node.js';

export interface NoMatch {
  readonly outcome: 'no_route' | 'ambiguous';
  readonly cause: string;
}

const ambiguous = (cause: string): NoMatch => ({ outcome: 'ambiguous', cause });

/** The routes of one site. */
export class RouteTable {
  /** Each route in the file's order, with the node at which its path ends. */
  readonly routes = new Map<Route, RouteNode>();
  readonly root = new RouteNode();

  /** Throws `BadValue` if a service could not tell the route from an earlier one. */
  add(route: Route): void {
    const node = route.segments.reduce((parent, segment) => parent.addChild(segment), this.root);
    const path = node.ends[route.end] ?? { pattern: route, byMethod: new Map<string, Route>() };
    const earlier = path.byMethod.get(route.method);
    if (earlier) throw new BadValue(`it is the same route as ${quote(earlier.text)}; keep one`);
    path.byMethod.set(route.method, route);
    node.ends[route.end] = path;
    this.routes.set(route, node);
  }

  /** `path` and `query` are as the client sent them. */
  match(method: string, path: string, query?: string): Route | NoMatch {
    // Django reads "post" as POST. A tunnel has no path.
    if (!/^[A-Z_-]+$/.test(method) || method === 'CONNECT')
      return ambiguous('the method is CONNECT, or is not in capitals');
    const danger = findUnsafePath(path);
    if (danger) return ambiguous(`a service could resolve this path to another route: ${danger}`);

    const end = path.endsWith('/') ? '/' : '';
    const candidates = this.findPaths(path.split('/').slice(1, end ? -1 : undefined), end);
    if (candidates.ambiguity) return ambiguous(candidates.ambiguity);
    const best = findBestPath(candidates.paths);
    if ('outcome' in best) return best;
    if (best.pattern.end !== '/*' && best.pattern.end !== end)
      return ambiguous('a route differs from this path only by a final "/"');

    const route = matchMethod(best, method, candidates);
    if ('outcome' in route || !query) return route;
    for (const override of methodOverridesOf(query)) {
      const other = matchMethod(best, override, candidates);
      if ('rule' in other && other.rule === route.rule) continue;
      const result =
        'rule' in other ? `has the route ${lineOf(other)}` : `is refused: ${other.cause}`;
      return ambiguous(
        `a service may take the method from _method, so have the client send ${quote(override)} itself, which ${result}`,
      );
    }
    return route;
  }

  /** Every path that these segments fit, including one that differs only by a final "/". */
  findPaths(segments: readonly string[], end: '' | '/'): Candidates & { ambiguity?: string } {
    const paths: (PathRoutes | undefined)[] = [];
    const parents: (PathRoutes | undefined)[] = [];
    let ambiguity: string | undefined;
    let nodes = [this.root];
    for (const segment of segments) {
      if (nodes.length === 0) break;
      const next: RouteNode[] = [];
      for (const node of nodes) {
        paths.push(node.ends['/*']);
        // Every path lies below "/", so nobody takes that route for a prefix.
        if (node !== this.root) parents.push(node.ends[''], node.ends['/']);
        const reason = node.findAmbiguity(segment);
        if (reason) ambiguity ??= `the segment ${quote(segment)} is unclear: ${reason}`;
        for (const key of segmentsMatching(segment)) {
          const child = node.children.get(key);
          if (child) next.push(child);
        }
      }
      nodes = next;
    }
    for (const { ends } of nodes) paths.push(ends['/*'], ends[end] ?? ends[''] ?? ends['/']);
    const exists = (path?: PathRoutes): path is PathRoutes => path !== undefined;
    return { paths: paths.filter(exists), parents: parents.filter(exists), ambiguity };
  }
}

/** The path that is more specific than all the others. */
export function findBestPath(paths: readonly PathRoutes[]): PathRoutes | NoMatch {
  if (paths.length === 0) return { outcome: 'no_route', cause: 'no route has this path' };
  const best = paths.reduce((a, b) => (covers(a.pattern, b.pattern) ? b : a));
  const crossing = paths.find((each) => each !== best && !covers(each.pattern, best.pattern));
  if (!crossing) return best;
  const both = `${quote(best.pattern.text)} and ${quote(crossing.pattern.text)}`;
  return ambiguous(`the path fits ${both}, and neither is more specific; give it a route`);
}

function matchMethod(path: PathRoutes, method: string, candidates: Candidates): Route | NoMatch {
  const route = routeForMethod(path, method);
  if (!route) {
    const cause = `this path has routes only for ${[...path.byMethod.keys()].join(', ')}`;
    return { outcome: 'no_route', cause };
  }
  const conflict = findConflict(route, method, candidates);
  return conflict ? ambiguous(`${conflict.cause}; ${conflict.fix}`) : route;
}
