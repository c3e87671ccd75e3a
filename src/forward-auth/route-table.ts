import { quote } from '../common/errors/quote.js';
import { BadValue } from '../common/parse/values.js';
import { findUnsafePath } from './normalize.js';
import { ANY_METHOD, covers, segmentsMatching } from './patterns.js';
import { type PathRoutes, type Route, RouteNode } from './route-node.js';

export interface NoMatch {
  readonly outcome: 'no_route' | 'ambiguous';
  readonly cause: string;
}

const ambiguous = (cause: string): NoMatch => ({ outcome: 'ambiguous', cause });

export function routeForMethod({ byMethod }: PathRoutes, method: string): Route | undefined {
  const sameAsGet = method === 'HEAD' ? byMethod.get('GET') : undefined;
  return byMethod.get(method) ?? sameAsGet ?? byMethod.get(ANY_METHOD);
}

/** The routes of one site. */
export class RouteTable {
  /** Each route in the file's order, with the node at which its path ends. */
  readonly routes = new Map<Route, RouteNode>();
  readonly #root = new RouteNode();

  /** Throws `BadValue` if a service could not tell the route from an earlier one. */
  add(route: Route): void {
    const node = route.segments.reduce((parent, segment) => parent.addChild(segment), this.#root);
    const path = node.ends[route.end] ?? { pattern: route, byMethod: new Map<string, Route>() };
    const earlier = path.byMethod.get(route.method);
    if (earlier) throw new BadValue(`it is the same route as ${quote(earlier.text)}; keep one`);
    path.byMethod.set(route.method, route);
    node.ends[route.end] = path;
    this.routes.set(route, node);
  }

  /** `path` is as the client sent it, without the query. */
  match(method: string, path: string): Route | NoMatch {
    // Django reads "post" as POST. A tunnel has no path.
    if (!/^[A-Z_-]+$/.test(method) || method === 'CONNECT')
      return ambiguous('the method is CONNECT, or is not in capitals');
    const danger = findUnsafePath(path);
    if (danger) return ambiguous(`a service could resolve this path to another route: ${danger}`);

    const end = path.endsWith('/') ? '/' : '';
    const segments = path.split('/').slice(1, end ? -1 : undefined);
    const { paths, ambiguity } = this.findPaths(segments, end);
    if (ambiguity) return ambiguous(ambiguity);
    if (paths.length === 0) return { outcome: 'no_route', cause: 'no route has this path' };

    const best = paths.reduce((a, b) => (covers(a.pattern, b.pattern) ? b : a));
    const conflicting = paths.find((each) => each !== best && !covers(each.pattern, best.pattern));
    if (conflicting) {
      const both = `${quote(best.pattern.text)} and ${quote(conflicting.pattern.text)}`;
      return ambiguous(`the path fits ${both}, and neither is more specific; give it a route`);
    }
    if (best.pattern.end !== '/*' && best.pattern.end !== end)
      return ambiguous('a route differs from this path only by a final "/"');
    return (
      routeForMethod(best, method) ?? {
        outcome: 'no_route',
        cause: `this path has routes only for ${[...best.byMethod.keys()].join(', ')}`,
      }
    );
  }

  /** Every path that these segments fit, including one that differs only by a final "/". */
  findPaths(
    segments: readonly string[],
    end: '' | '/',
  ): { paths: PathRoutes[]; ambiguity: string | undefined } {
    const paths: (PathRoutes | undefined)[] = [];
    let ambiguity: string | undefined;
    let nodes = [this.#root];
    for (const segment of segments) {
      if (nodes.length === 0) break;
      const next: RouteNode[] = [];
      for (const node of nodes) {
        paths.push(node.ends['/*']);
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
    return { paths: paths.filter((path) => path !== undefined), ambiguity };
  }
}
