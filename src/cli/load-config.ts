import { type Config, resolveConfig } from '../config/config.js';
import { CONFIG_VARIABLE, readVariable } from '../config/environment.js';
import { readConfigFile } from '../config/read-file.js';
import { type Flags, readFlag } from '../config/sources.js';
import { parseNamed, parseUnquoted } from '../config/values.js';

export const HOW_TO_ENABLE =
  'set enable = true under [jwks] in the --config file, or pass --listen 127.0.0.1:8210';

/** The config file, if there is one, and what named it. */
export function findConfigFile(flags: Flags): { path: string; source: string } | undefined {
  const flag = readFlag(flags, 'config');
  const source = flag === undefined ? CONFIG_VARIABLE : '--config';
  const path = parseNamed(source, flag ?? readVariable(process.env, source), parseUnquoted);
  return path === undefined ? undefined : { path, source };
}

export function loadConfig(flags: Flags): Config {
  const file = findConfigFile(flags);
  return resolveConfig(file ? readConfigFile(file.path, file.source) : {}, flags, process.env);
}
