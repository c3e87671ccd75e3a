import { quote } from '../common/errors/quote.js';
import { BadValue } from '../common/parse/values.js';
import { END_OF_NAME, normalizeSegment, SEPARATOR } from './normalize.js';
import { ANY_METHOD, type Pattern, PLACEHOLDER, segmentsMatching } from './patterns.js';
import type { Rule } from './rules.js';

export interface Route extends Pattern {
  /** Undefined for a public route. */
  readonly rule: Rule | undefined;
}

/** The routes that differ only in their method. */
export interface PathRoutes {
  readonly pattern: Pattern;
  readonly byMethod: Map<string, Route>;
}

export function routeForMethod({ byMethod }: PathRoutes, method: string): Route | undefined {
  const sameAsGet = method === 'HEAD' ? byMethod.get('GET') : undefined;
  return byMethod.get(method) ?? sameAsGet ?? byMethod.get(ANY_METHOD);
}

/** The route as a line of the config file. */
export function lineOf({ text, rule }: Route): string {
  return `"${text}" = "${rule?.name ?? 'public'}"`;
}

/** A node in the tree of a site's paths. Each edge is one segment of a pattern. */
export class RouteNode {
  readonly children = new Map<string, RouteNode>();
  /** The paths that end here, by how they end. */
  readonly ends: Partial<Record<Pattern['end'], PathRoutes>> = {};
  /** The keys of `children`, by their normalized form. */
  readonly #spellings = new Map<string, string>();
  #longestSpelling = 0;
  #hasPlaceholder = false;

  addChild(segment: string): RouteNode {
    const normalized = normalizeSegment(segment);
    const other = this.#spellings.get(normalized) ?? segment;
    if (other !== segment)
      throw new BadValue(
        `a service may treat ${show(segment)} and ${show(other)} as the same segment; keep one`,
      );
    this.#spellings.set(normalized, segment);
    this.#longestSpelling = Math.max(this.#longestSpelling, normalized.length);
    this.#hasPlaceholder ||= segment.startsWith(PLACEHOLDER);
    const child = this.children.get(segment) ?? new RouteNode();
    this.children.set(segment, child);
    return child;
  }

  /** The `/*` paths, here and below, that a request for these segments of a pattern may fit. */
  prefixesAlong([segment, ...rest]: readonly string[]): PathRoutes[] {
    const own = this.ends['/*'] ? [this.ends['/*']] : [];
    if (segment === undefined) return own;
    const keys = segment.startsWith(PLACEHOLDER)
      ? [...this.children.keys()]
      : segmentsMatching(segment);
    return own.concat(keys.flatMap((key) => this.children.get(key)?.prefixesAlong(rest) ?? []));
  }

  /** Says how a service could read a request's next segment so that it leads to another route. */
  findAmbiguity(segment: string): string | undefined {
    const isLeaf = this.children.size === 0 && !this.ends[''] && !this.ends['/'];
    if (isLeaf || this.children.has(segment)) return undefined;
    const normalized = normalizeSegment(segment);
    const separatorAt = normalized.search(SEPARATOR);
    if (normalized === '' || separatorAt === 0) return 'a service may skip it';
    if (separatorAt > 0 && this.#hasPlaceholder) return 'a service may split it';
    const other = this.#findNameAtStart(normalized) ?? this.#findMisspeltVerb(segment, normalized);
    return other && `a service may read it as ${show(other)}`;
  }

  #findNameAtStart(normalized: string): string | undefined {
    for (let end = Math.min(normalized.length, this.#longestSpelling); end > 0; end--) {
      const isWholeName = end === normalized.length || END_OF_NAME.test(normalized.charAt(end));
      const name = isWholeName && this.#spellings.get(normalized.slice(0, end));
      if (name) return name;
    }
    return undefined;
  }

  /**
   * Finds a listed `:verb` that is misplaced or misspelt. A verb is valid only at the end of the
   * segment, after an id, and exactly as listed.
   */
  #findMisspeltVerb(segment: string, normalized: string): string | undefined {
    const verbs = normalized.match(/:[\w-]+/g);
    if (!verbs) return undefined;
    const isListed = (each: string): boolean => each !== PLACEHOLDER && this.children.has(each);
    if (!normalized.startsWith(':') && segmentsMatching(segment).some(isListed)) verbs.pop();
    return verbs.map((verb) => this.#spellings.get(PLACEHOLDER + verb)).find(Boolean);
  }
}

const show = (segment: string): string => quote(segment.replace(PLACEHOLDER, '{name}'));
