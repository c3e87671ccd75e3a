import { ConfigError } from '../common/errors/config-error.js';
import { LOG_LEVELS, type LogLevel } from '../common/log/logger.js';
import { type Address, parseListen } from '../common/parse/addresses.js';
import { readConfigFile } from '../common/parse/read-file.js';
import { parseHttpUrl } from '../common/parse/urls.js';
import { oneOf, type Parser, parseNamed, parseUnquoted } from '../common/parse/values.js';
import { addressesOverlap } from '../common/server/addresses.js';
import { trustDomainOf } from '../common/spiffe/id.js';
import { parseCaller } from '../common/spiffe/matcher.js';
import { parseAudience, parseIss } from '../verify/options.js';
import { checkKeys, missing, policyOf, TOP_KEYS } from './policy-file.js';
import { makeRule, type Policy } from './rules.js';

type TopLevelKey = (typeof TOP_KEYS)[number];
export type ForwardAuthFlags = { [name in TopLevelKey | 'config' | 'audience']?: string } & {
  allow?: string[];
};

export interface ForwardAuthConfig {
  url: URL;
  iss: string;
  listen: Address;
  adminListen: Address | undefined;
  logLevel: LogLevel;
  policy: Policy;
  /** The file as it was read, if there is one. */
  text: string | undefined;
  /** What a message calls a setting: its flag, or its key in the file. */
  nameOf(key: TopLevelKey): string;
}

/** A flag overrides the file. Overridden values are validated too. */
export function loadForwardAuthConfig(flags: ForwardAuthFlags): ForwardAuthConfig {
  const path = parseNamed('--config', flags.config, parseUnquoted);
  const { text, document: file } = path === undefined ? {} : readConfigFile(path);
  if (file) checkKeys(file, [...TOP_KEYS, 'rules', 'sites'], '');

  const nameOf = (key: TopLevelKey): string =>
    file && flags[key] === undefined ? key : `--${key}`;
  function optional<T>(key: TopLevelKey, parse: Parser<T>): T | undefined {
    const written = parseNamed(key, file?.[key], parse);
    return parseNamed(`--${key}`, flags[key], parse) ?? written;
  }
  const required = <T>(key: TopLevelKey, parse: Parser<T>, example: string): T =>
    optional(key, parse) ?? missing(key, `write ${key} = "${example}" above every section`);

  const url = required('url', parseHttpUrl, 'https://keys.example.org');
  const iss = required('iss', parseIss, 'spiffe://example.org');
  const listen = required('listen', parseListen, '127.0.0.1:8222');
  const adminListen = optional('admin-listen', parseListen);
  if (adminListen && addressesOverlap(listen, adminListen)) {
    throw new ConfigError(
      `${nameOf('admin-listen')} is the same as ${nameOf('listen')}; give it a port or socket of its own`,
    );
  }
  const logLevel = optional('log-level', oneOf(LOG_LEVELS)) ?? 'info';
  const policy = file ? policyOf(file, iss) : policyOfFlags(flags, iss);
  return { url, iss, listen, adminListen, logLevel, policy, text, nameOf };
}

function policyOfFlags({ audience = '', allow }: ForwardAuthFlags, iss: string): Policy {
  if (!allow) {
    const everyone = `spiffe://${trustDomainOf(iss) ?? 'example.org'}/*`;
    throw new ConfigError(
      `--allow is missing: any caller can mint a token for any audience, so list who may call; for the whole trust domain, write --allow '${everyone}'`,
    );
  }
  const onlyRule = makeRule(
    'default',
    iss,
    parseNamed('--audience', audience, parseAudience),
    new Set(allow.map((id) => parseNamed('--allow', id, parseCaller))),
  );
  return { rules: new Map([[onlyRule.name, onlyRule]]), sites: new Map(), onlyRule };
}
