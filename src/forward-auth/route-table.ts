import { quote } from '../errors/quote.js';
import { BadValue } from '../parse/values.js';
import { ANY_METHOD, ANY_SEGMENT, findConflict, type Pattern } from './patterns.js';
import type { Rule } from './rules.js';
import { END_OF_NAME, findTrick, loosestReading, SEPARATOR } from './spellings.js';

export interface Route extends Pattern {
  /** Undefined for a public route. */
  readonly rule: Rule | undefined;
}

export interface NoMatch {
  readonly outcome: 'no_route' | 'ambiguous';
  readonly cause: string;
}

type ByMethod = Map<string, Route>;

/** A place in the tree of paths. */
class Branch {
  readonly children = new Map<string, Branch>();
  /** The plain segments among them, by their loosest reading. */
  readonly names = new Map<string, string>();
  longestName = 0;
  /** The routes that end here, by how they end. */
  readonly ends: Partial<Record<Pattern['end'], ByMethod>> = {};

  /** Whether what comes next in a path can still change its route. */
  get isOpen(): boolean {
    return this.children.size > 0 || '' in this.ends || '/' in this.ends;
  }

  grow(segment: string): Branch {
    const reading = loosestReading(segment);
    const twin = this.names.get(reading) ?? segment;
    if (twin !== segment)
      throw new BadValue(`a service may take ${quote(segment)} for ${quote(twin)}; keep one`);
    if (segment !== ANY_SEGMENT) this.names.set(reading, segment);
    this.longestName = Math.max(this.longestName, reading.length);
    const child = this.children.get(segment) ?? new Branch();
    this.children.set(segment, child);
    return child;
  }

  /** How a service could read `segment` so that it leads elsewhere from here. */
  findDoubt(segment: string): string | undefined {
    if (segment !== ANY_SEGMENT && this.children.has(segment)) return undefined;
    const reading = loosestReading(segment);
    const separatorAt = reading.search(SEPARATOR);
    if (reading === '' || separatorAt === 0) return 'a service may skip it';
    if (separatorAt > 0 && this.children.has(ANY_SEGMENT)) return 'a service may split it';
    for (let end = Math.min(reading.length, this.longestName); end > 0; end--) {
      const isWhole = end === reading.length || END_OF_NAME.test(reading.charAt(end));
      const name = isWhole && this.names.get(reading.slice(0, end));
      if (name) return `a service may read it as ${quote(name)}`;
    }
    return undefined;
  }
}

const ambiguous = (cause: string): NoMatch => ({ outcome: 'ambiguous', cause });

/** The routes of one site. */
export class RouteTable {
  readonly routes: Route[] = [];
  readonly #root = new Branch();
  readonly #withAnySegment: Route[] = [];

  /** Throws `BadValue` if some request would then have two routes. */
  add(route: Route): void {
    // Two paths with no {name} in either are apart, or one lies inside the other.
    const hasAnySegment = route.segments.includes(ANY_SEGMENT);
    for (const other of hasAnySegment ? this.routes : this.#withAnySegment) {
      const path = findConflict(route, other);
      if (path === undefined) continue;
      throw new BadValue(
        `it and ${quote(other.text)} both match ${path}, and neither is more specific; narrow one of them`,
      );
    }
    const { ends } = route.segments.reduce((branch, segment) => branch.grow(segment), this.#root);
    const byMethod: ByMethod = ends[route.end] ?? new Map();
    const twin = byMethod.get(route.method);
    if (twin) throw new BadValue(`it is the same route as ${quote(twin.text)}; keep one`);
    ends[route.end] = byMethod.set(route.method, route);
    this.routes.push(route);
    if (hasAnySegment) this.#withAnySegment.push(route);
  }

  /** `path` is as the client sent it, without the query. */
  match(method: string, path: string): Route | NoMatch {
    // Django reads "post" as POST. A tunnel has no path.
    if (!/^[A-Z_-]+$/.test(method) || method === 'CONNECT')
      return ambiguous('the method is CONNECT, or is not in capitals');
    const trick = findTrick(path);
    if (trick) return ambiguous(`the path may lead anywhere: ${trick}`);
    const routes = this.#routesOf(path);
    if (routes && 'outcome' in routes) return routes;
    const route =
      routes?.get(method) ??
      (method === 'HEAD' ? routes?.get('GET') : undefined) ??
      routes?.get(ANY_METHOD);
    if (route) return route;
    const cause = routes
      ? `this path has routes only for ${[...routes.keys()].join(', ')}`
      : 'no route has this path';
    return { outcome: 'no_route', cause };
  }

  /** With no conflicts, the first branch that fits is the most specific: plain, and then {name}. */
  #routesOf(path: string): ByMethod | NoMatch | undefined {
    const [end, otherEnd] = path.endsWith('/') ? (['/', ''] as const) : (['', '/'] as const);
    let branches = [this.#root];
    let below = this.#root.ends['/*'];
    for (let from = 1; from < path.length && branches.length > 0; ) {
      const slashAt = path.indexOf('/', from);
      const segment = path.slice(from, slashAt < 0 ? path.length : slashAt);
      from += segment.length + 1;
      const next: Branch[] = [];
      for (const branch of branches) {
        const doubt = branch.isOpen && branch.findDoubt(segment);
        if (doubt) return ambiguous(`the segment ${quote(segment)} is unclear: ${doubt}`);
        for (const key of [segment, ANY_SEGMENT]) {
          const child = branch.children.get(key);
          if (child) next.push(child);
        }
      }
      branches = next;
      below = branches.find(({ ends }) => ends['/*'])?.ends['/*'] ?? below;
    }
    for (const { ends } of branches) {
      if (ends[end]) return ends[end];
      if (ends[otherEnd]) return ambiguous('a route differs from this path only by a final "/"');
    }
    return below;
  }
}
