import { type Config, resolveConfig } from '../config/config.js';
import { CONFIG_VARIABLE, readVariable } from '../config/environment.js';
import { readConfigFile } from '../config/read-file.js';
import type { Flags } from '../config/sources.js';

export const HOW_TO_ENABLE =
  'set enable = true under [jwks] in the --config file, or pass --listen 127.0.0.1:8201';

/** The config file, if there is one, and what named it. */
export function findConfigFile(flags: Flags): { path: string; source: string } | undefined {
  if (flags.config !== undefined) return { path: flags.config, source: '--config' };
  const path = readVariable(process.env, CONFIG_VARIABLE);
  return path === undefined ? undefined : { path, source: CONFIG_VARIABLE };
}

export function loadConfig(flags: Flags): Config {
  const file = findConfigFile(flags);
  return resolveConfig(file ? readConfigFile(file.path, file.source) : {}, flags, process.env);
}
