import { quote } from '../text.js';
import { ConfigError } from './config-error.js';
import { KEYS, VARIABLE_PREFIX, variableOf } from './settings.js';
import { isShortFor, slipsBetween } from './spelling.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export const CONFIG_VARIABLE = `${VARIABLE_PREFIX}CONFIG`;
const KNOWN = [CONFIG_VARIABLE, ...KEYS.map(variableOf)];

// Kubernetes gives every pod these for each Service, and a Service may well bear our name.
const FROM_KUBERNETES =
  /_(?:SERVICE_HOST|SERVICE_PORT(?:_\w+)?|PORT(?:_\d+_(?:TCP|UDP|SCTP)\w*)?)$/;

/** Undefined if it is empty. An env file saved on Windows leaves a carriage return at the end. */
export function readVariable(env: Environment, name: string): string | undefined {
  return env[name]?.trim() || undefined;
}

/** Ignoring a misspelt variable could drop TLS or a limit on trust domains. */
export function checkVariableNames(env: Environment): void {
  for (const name of Object.keys(env)) {
    const isOurs = name.toUpperCase().startsWith(VARIABLE_PREFIX) && !FROM_KUBERNETES.test(name);
    if (!isOurs || KNOWN.includes(name) || readVariable(env, name) === undefined) continue;
    const meant = guessMeant(name);
    const advice = meant ? `did you mean ${meant}?` : 'unset it; --help lists the settings';
    throw new ConfigError(`unknown environment variable ${quote(name)}: ${advice}`);
  }
}

function guessMeant(name: string): string | undefined {
  const tail = (variable: string): string => variable.slice(VARIABLE_PREFIX.length);
  // The key's section may have been left in.
  const typed = tail(name)
    .toUpperCase()
    .replace(/^(?:JWKS|BRIDGE)_(?!UR)/, '');
  return (
    KNOWN.find((known) => Number.isFinite(slipsBetween(typed, tail(known)))) ??
    KNOWN.find((known) => isShortFor(typed, tail(known)) || known.endsWith(`_${typed}`))
  );
}
