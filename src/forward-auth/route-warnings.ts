// Finds each place where the table refuses requests because two of its routes conflict.
import type { Problem } from '../common/errors/failure.js';
import { ANY_METHOD, covers, intersect, PLACEHOLDER } from './patterns.js';
import { type Candidates, findConflict } from './route-conflicts.js';
import { type PathRoutes, routeForMethod } from './route-node.js';
import { findBestPath, type RouteTable } from './route-table.js';
import type { Site } from './rules.js';

export function findRouteProblems({ name, table }: Site): Problem[] {
  const methods = new Set([ANY_METHOD, ...[...table.routes.keys()].map(({ method }) => method)]);
  const problems = new Map<string, Problem>();
  for (const candidates of sampleRequests(table)) {
    const best = findBestPath(candidates.paths);
    if ('outcome' in best) continue;
    for (const method of methods) {
      const route = routeForMethod(best, method);
      const conflict = route && findConflict(route, method, candidates);
      if (!conflict) continue;
      const cause = `the site ${name} refuses some requests, since ${conflict.cause}`;
      problems.set(cause + conflict.fix, { cause, fix: conflict.fix });
    }
  }
  return [...problems.values()];
}

/** One request for each path, and one below each exact path for each `/*` that it could fall to. */
function* sampleRequests(table: RouteTable): Generator<Candidates> {
  const paths = new Set([...table.routes].flatMap(([{ end }, node]) => node.ends[end] ?? []));
  for (const path of paths) {
    const { pattern } = path;
    const fitting = table.findPaths(pattern.segments, pattern.end === '/' ? '/' : '').paths;
    yield { paths: fitting.filter((each) => covers(each.pattern, pattern)), parents: [] };

    for (const prefix of isExact(path) ? table.root.prefixesAlong(pattern.segments) : []) {
      const below = intersect(pattern, prefix.pattern);
      if (below) yield sampleBelow(table, below.segments);
    }
  }
}

/** Goes down, by segments that no route names, until no exact path fits. */
function sampleBelow(table: RouteTable, parent: readonly string[]): Candidates {
  const segments = [...parent, PLACEHOLDER];
  const candidates = table.findPaths(segments, '');
  return candidates.paths.some(isExact) ? sampleBelow(table, segments) : candidates;
}

const isExact = ({ pattern }: PathRoutes): boolean => pattern.end !== '/*';
