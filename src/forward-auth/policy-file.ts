// Reads the sections [rules.NAME] and [sites.NAME] of the config file.
import { ConfigError } from '../common/errors/config-error.js';
import { IncompleteConfigError } from '../common/errors/incomplete-config-error.js';
import { quote } from '../common/errors/quote.js';
import { messageOf } from '../common/errors/system-errors.js';
import { isObject, type JsonObject } from '../common/parse/json.js';
import { findMisspelt, findShortened } from '../common/parse/spelling.js';
import { BadValue, oneOf, parseNamed } from '../common/parse/values.js';
import { parseAllow } from '../common/spiffe/matcher.js';
import { parseAudience } from '../verify/options.js';
import { parsePattern } from './patterns.js';
import { RouteTable } from './route-table.js';
import { makeRule, type Policy, type Rule, type Site, SOURCES } from './rules.js';

export const TOP_KEYS = ['url', 'iss', 'listen', 'admin-listen', 'log-level'] as const;
const RULE_KEYS = ['audience', 'allow'];
const RULE_EXAMPLE = 'write a section such as [rules.orders], with audience and allow below it';
const SITE_EXAMPLE = 'write a section such as [sites.shop.routes], with "/*" = "orders" below it';

export function policyOf(file: JsonObject, iss: string): Policy {
  if (!isObject(file.rules) || Object.keys(file.rules).length === 0) {
    throw new ConfigError(`the config file has no rule: ${RULE_EXAMPLE}`);
  }
  const rules = sectionsOf('rule', file.rules, RULE_EXAMPLE, (name, table) =>
    ruleOf(name, table, iss),
  );
  const badRoutes: unknown[] = [];
  const sites = sectionsOf('site', file.sites ?? {}, SITE_EXAMPLE, (name, table) =>
    siteOf(name, table, rules, (error) => badRoutes.push(error)),
  );
  if (sites.size === 0) {
    throw new IncompleteConfigError(
      'the config file has no site, and a proxy can ask only for a site; add one for each name that your proxy asks for, and have the proxy ask as our guards do',
      [...rules.keys()].flatMap((name) => [`[sites.${name}.routes]`, `"/*" = "${name}"`]),
    );
  }
  if (badRoutes.length === 1) throw badRoutes[0];
  if (badRoutes.length > 1) {
    const summary = `${badRoutes.length} routes are bad, which --check lists; the first is`;
    throw new AggregateError(badRoutes, `${summary} ${messageOf(badRoutes[0])}`);
  }
  return { rules, sites };
}

function sectionsOf<T>(
  kind: 'rule' | 'site',
  tables: unknown,
  example: string,
  read: (name: string, table: JsonObject) => T,
): Map<string, T> {
  if (!isObject(tables)) throw new ConfigError(`${kind}s = ${quote(tables)}: ${example}`);
  const sections = new Map<string, T>();
  for (const [name, table] of Object.entries(tables)) {
    if (!isObject(table)) throw new ConfigError(`${kind}s.${name} = ${quote(table)}: ${example}`);
    // Nothing that a proxy would escape or fold, since the name is compared as it was sent.
    if (!/^[\w-]+$/.test(name)) {
      throw new ConfigError(
        `the ${kind} name ${quote(name)}: use only letters, digits, "-" and "_"`,
      );
    }
    sections.set(name, read(name, table));
  }
  return sections;
}

function ruleOf(name: string, table: JsonObject, iss: string): Rule {
  const key = `rules.${name}`;
  checkKeys(table, RULE_KEYS, key);
  const audience =
    parseNamed(`${key}.audience`, table.audience, parseAudience) ??
    missing(`${key}.audience`, 'give the name that tokens are minted for');
  const allow =
    parseAllow(`${key}.allow`, table.allow) ??
    missing(
      `${key}.allow`,
      'any caller can mint a token for any audience, so list who may call, as in allow = ["spiffe://example.org/*"]',
    );
  return makeRule(name, iss, audience, allow);
}

function siteOf(
  name: string,
  section: JsonObject,
  rules: Policy['rules'],
  onBadRoute: (error: unknown) => void,
): Site {
  const key = `sites.${name}`;
  checkKeys(section, ['source', 'routes'], key);
  const source = parseNamed(`${key}.source`, section.source, oneOf(SOURCES)) ?? 'headers';
  const routes = Object.entries(isObject(section.routes) ? section.routes : {});
  if (routes.length === 0) missing(`${key}.routes`, SITE_EXAMPLE);
  const table = new RouteTable();
  for (const [text, ruleName] of routes) {
    try {
      parseNamed(`${key}.routes.${quote(text)}`, ruleName, () => {
        const advice = findPlaceOf(text);
        if (advice) throw new BadValue(advice);
        table.add({ ...parsePattern(text), rule: findRule(ruleName, rules) });
      });
    } catch (error) {
      onBadRoute(error);
    }
  }
  return { name, source, table };
}

function findRule(name: unknown, rules: Policy['rules']): Rule | undefined {
  if (name === 'public' && rules.has(name))
    throw new BadValue('that opens the route to anyone, but it is also a rule; rename the rule');
  const rule = typeof name === 'string' ? rules.get(name) : undefined;
  if (rule || name === 'public') return rule;
  // Never suggest "public": a typo must not lead the operator to open a route to anyone.
  const meant = typeof name === 'string' && findMisspelt(name, [...rules.keys()]);
  const advice = meant ? `did you mean ${quote(meant)}?` : 'name a [rules.NAME], or write "public"';
  throw new BadValue(`there is no such rule; ${advice}`);
}

/** Says where a key belongs, if it is valid in another part of the file. */
function findPlaceOf(name: string): string | undefined {
  if (TOP_KEYS.some((key) => key === name)) return 'it belongs at the top, above every section';
  if (RULE_KEYS.includes(name)) return `it belongs in a rule; ${RULE_EXAMPLE}`;
  return name === 'source' ? 'it belongs under [sites.NAME], above the routes' : undefined;
}

export function checkKeys(table: JsonObject, known: readonly string[], section: string): void {
  const name = Object.keys(table).find((each) => !known.includes(each));
  if (name === undefined) return;
  const meant = findMisspelt(name.replace('issuer', 'iss'), known) ?? findShortened(name, known);
  let advice = meant ? `did you mean ${meant}?` : `remove it, or use one of ${known.join(', ')}`;
  if (section && !meant && isObject(table[name])) advice = 'a name cannot have a dot; use "-"';
  if (name.includes('/') || name === 'routes') advice = `it belongs in a site; ${SITE_EXAMPLE}`;
  const place = section && ` under [${section}]`;
  throw new ConfigError(`unknown key ${quote(name)}${place}: ${findPlaceOf(name) ?? advice}`);
}

export function missing(key: string, fix: string): never {
  throw new ConfigError(`${key} is missing from the config file: ${fix}`);
}
