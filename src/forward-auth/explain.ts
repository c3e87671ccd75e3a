// What `--check` and `--explain` print.
import { ConfigError } from '../common/errors/config-error.js';
import { quote } from '../common/errors/quote.js';
import { splitTarget } from './auth-request.js';
import { ANY_METHOD } from './patterns.js';
import type { Policy, Rule } from './rules.js';

function describeRule(rule: Rule | undefined): string {
  if (!rule) return 'public: anyone, with no token';
  const callers = [...rule.allow].join(', ') || 'nobody';
  return `${rule.name} (audience ${rule.audience.join()}): ${callers}`;
}

/** Each site's routes with their callers, and then the rules that no route uses. */
export function describePolicy({ sites, rules }: Policy): string[] {
  const unused = new Set<Rule | undefined>(rules.values());
  const lines = [...sites.values()].flatMap(({ name, source, table: { routes } }) => {
    const width = [...routes.keys()].reduce((most, { text }) => Math.max(most, text.length), 0);
    const routeLines = [...routes].map(([{ text, end, rule }, { ends }]) => {
      unused.delete(rule);
      const note = ends[end]?.byMethod.has(ANY_METHOD) ? '' : ' (unlisted methods get 403)';
      return `  ${text.padEnd(width)}  ${describeRule(rule)}${note}`;
    });
    return [`site ${name}${source === 'headers' ? '' : ` (source ${source})`}`, ...routeLines];
  });
  return [...lines, ...[...unused].map((rule) => `rule ${describeRule(rule)}`)];
}

/** `request` is such as `shop POST /api/v1/orders/7`. */
export function explainRequest({ sites }: Policy, request: string): string[] {
  const [, name = '', method = '', target] = /^\s*(\S+)\s+(\S+)\s+(.+)$/s.exec(request) ?? [];
  const site = sites.get(name);
  if (!site || target === undefined) {
    const known = [...sites.keys()].join(', ') || 'none';
    throw new ConfigError(
      `--explain ${quote(request)}: write a site, a method and a path, as in 'shop GET /admin'; the sites are: ${known}`,
    );
  }
  // Convert the target to the bytes that a client would send, one character each, as Node gives them.
  const { path, query } = splitTarget(Buffer.from(target).toString('latin1'));
  const route = site.table.match(method, path, query);
  if ('outcome' in route) return [`refused with 403 (${route.outcome}): ${route.cause}`];
  return [`route ${route.text}`, `rule  ${describeRule(route.rule)}`];
}
