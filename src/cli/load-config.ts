import { type Config, type Flags, resolveConfig } from '../config/config.js';
import { readConfigFile } from '../config/read-file.js';

export interface ConfigOptions extends Flags {
  config?: string;
}

export const HOW_TO_ENABLE =
  'set enable = true under [jwks] in the --config file, or pass --listen 127.0.0.1:8201';

export function loadConfig(options: ConfigOptions): Config {
  const document = options.config === undefined ? {} : readConfigFile(options.config);
  return resolveConfig(document, options, process.env);
}
