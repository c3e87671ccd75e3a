import { ConfigError } from '../../common/errors/config-error.js';
import { quote } from '../../common/errors/quote.js';
import { editDistance, findMisspelt, findShortened } from '../../common/parse/spelling.js';
import { KEYS, VARIABLE_PREFIX, variableOf } from './settings.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export const CONFIG_VARIABLE = `${VARIABLE_PREFIX}CONFIG`;
const SHARED_SOCKET_VARIABLES = ['BASIL_SOCKET', 'SPIFFE_ENDPOINT_SOCKET'];
const KNOWN = [CONFIG_VARIABLE, ...KEYS.map(variableOf)];

// Kubernetes gives every pod these for each Service, and a Service may well bear our name.
const FROM_KUBERNETES = /_(?:SERVICE_HOST|SERVICE_PORT(?:_\w+)?|PORT_\d+_(?:TCP|UDP|SCTP)\w*)$/;

/** Undefined if it is empty. An env file saved on Windows leaves a carriage return at the end. */
export function readVariable(env: Environment, name: string): string | undefined {
  return env[name]?.trim() || undefined;
}

/** Throws for an unknown variable, since ignoring a typo could drop TLS or a trust-domain limit. */
export function checkVariableNames(env: Environment): void {
  for (const name of Object.keys(env)) {
    const value = readVariable(env, name);
    if (value === undefined || KNOWN.includes(name) || !isMeantForUs(name, value)) continue;
    const meant = guessMeant(name);
    const advice = meant ? `did you mean ${meant}?` : 'unset it; --help lists the settings';
    throw new ConfigError(`unknown environment variable ${quote(name)}: ${advice}`);
  }
}

/**
 * Keeps only the variables that decide Basil's socket path. Misspellings of them are kept too, so
 * that they are still reported as errors.
 */
export function socketVariablesOf(env: Environment): Environment {
  const ours = [CONFIG_VARIABLE, variableOf('socket')];
  const isWanted = (name: string): boolean =>
    SHARED_SOCKET_VARIABLES.includes(name) || ours.includes(findWithinOneEdit(name) ?? '');
  return Object.fromEntries(Object.entries(env).filter(([name]) => isWanted(name)));
}

function isMeantForUs(name: string, value: string): boolean {
  // Kubernetes sets its own …_PORT variables to such a URL, so any other value was set by a person.
  const isServiceUrl = name.endsWith('_PORT') && /^(?:tcp|udp|sctp):\/\//.test(value);
  if (FROM_KUBERNETES.test(name) || isServiceUrl) return false;
  return name.toUpperCase().startsWith(VARIABLE_PREFIX) || findWithinOneEdit(name) !== undefined;
}

function findWithinOneEdit(name: string): string | undefined {
  return KNOWN.find((known) => editDistance(name, known) <= 1);
}

function guessMeant(name: string): string | undefined {
  if (/_(?:PORT|HOST|ADDR|ADDRESS)$/.test(name)) {
    return variableOf(name.includes('ADMIN') ? 'bridge.admin-listen' : 'jwks.listen');
  }
  const typed = name.slice(VARIABLE_PREFIX.length);
  const names = ['config', ...KEYS] as const;
  const meant = findMisspelt(typed, names) ?? findShortened(typed, names);
  return (
    findWithinOneEdit(name) ?? (meant === 'config' ? CONFIG_VARIABLE : meant && variableOf(meant))
  );
}
