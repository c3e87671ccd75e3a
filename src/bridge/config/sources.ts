import type { Problem } from '../../common/errors/failure.js';
import { isObject, type JsonObject, parseJson } from '../../common/parse/json.js';
import { BadValue, parseNamed, parseUnquoted } from '../../common/parse/values.js';
import { checkVariableNames, type Environment, readVariable } from './environment.js';
import { collectValues } from './file-keys.js';
import { flagNameOf, KEYS, type Key, settingOf, variableOf } from './settings.js';

/** By name without the dashes, such as `admin-listen`. */
export type Flags = Readonly<Record<string, string | undefined>>;

/** A setting that the operator gave. */
export interface Given {
  /** What an error calls it: the key, the variable or the flag. */
  name: string;
  /** The variable, the flag or "the config file". */
  source: string;
  written: unknown;
  value: unknown;
}

export type GivenSettings = Map<Key, Given>;

/** A flag overrides a variable, which overrides the file. Overridden values are validated too. */
export function mergeSources(
  document: JsonObject,
  flags: Flags,
  env: Environment,
): { given: GivenSettings; ignored: Problem[] } {
  checkVariableNames(env);
  const { values, ignored } = collectValues(document);
  const file = fromFile(values);
  const overrides = new Map([
    ...fromText((key) => [variableOf(key), readVariable(env, variableOf(key))]),
    ...fromText((key) => [`--${flagNameOf(key)}`, flags[flagNameOf(key)]]),
  ]);
  const given = new Map([...file, ...overrides]);

  // Other programs use these two variables too, so each is parsed only if nothing overrides it.
  const shared = ['BASIL_SOCKET', ...(file.has('socket') ? [] : ['SPIFFE_ENDPOINT_SOCKET'])];
  for (const name of overrides.has('socket') ? [] : shared) {
    const text = readVariable(env, name);
    if (text === undefined) continue;
    given.set('socket', parseText('socket', name, text));
    break;
  }
  return { given, ignored };
}

function fromFile(values: ReadonlyMap<Key, unknown>): GivenSettings {
  const given: GivenSettings = new Map();
  for (const [key, written] of values) {
    const value = parseNamed(key, written, settingOf(key).parse);
    given.set(key, { name: key, source: 'the config file', written, value });
  }
  return given;
}

function fromText(lookUp: (key: Key) => [name: string, text: string | undefined]): GivenSettings {
  const given: GivenSettings = new Map();
  for (const key of KEYS) {
    const [name, text] = lookUp(key);
    if (text !== undefined) given.set(key, parseText(key, name, text));
  }
  for (const [key, setting] of given) {
    const { enables } = settingOf(key);
    if (enables && !given.has(enables))
      given.set(enables, { ...setting, written: true, value: true });
  }
  return given;
}

function parseText(key: Key, name: string, written: string): Given {
  const value = parseNamed(name, written, () =>
    settingOf(key).parse(asInFile(key, parseUnquoted(written))),
  );
  return { name, source: name, written, value };
}

/** Gives text the type that the file would have, so that one parser serves all three sources. */
function asInFile(key: Key, text: string): unknown {
  switch (settingOf(key).value) {
    case 'n':
      return /^\d+$/.test(text) ? Number(text) : Number.NaN;
    case 'bool':
      if (/^(?:true|false|1|0)$/i.test(text)) return /^(?:true|1)$/i.test(text);
      throw new BadValue('write true or false');
    case 'names':
      if (/[["']|^[\s,]*$/.test(text))
        throw new BadValue('write names with commas, such as a.org,b.org, or * for all');
      return text
        .split(',')
        .map((name) => name.trim())
        .filter(Boolean);
    case 'json': {
      const members = parseJson(text);
      if (isObject(members)) return members;
      throw new BadValue('write a JSON object, such as {"claims_supported":["sub"]}');
    }
    default:
      return text;
  }
}
