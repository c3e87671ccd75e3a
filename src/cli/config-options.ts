import { type Command, Option } from 'commander';
import { flagNameOf, KEYS, settingOf, VARIABLE_PREFIX } from '../bridge/config/settings.js';
import type { Flags } from '../bridge/config/sources.js';

const ENVIRONMENT_HELP = `
Each setting is also a variable: --admin-listen is ${VARIABLE_PREFIX}ADMIN_LISTEN,
and --config is ${VARIABLE_PREFIX}CONFIG. A flag beats a variable, which beats
the file.`;

/** Adds `--config` and a flag for each setting, the usual ones first. */
export function withConfigOptions(command: Command): Command {
  command
    .showHelpAfterError('(a config file goes after --config; add --help for examples)')
    .addHelpText('after', ENVIRONMENT_HELP)
    .option('-c, --config <file>', 'the TOML config file');

  for (const key of KEYS) {
    const { value, help, isUsual, default: fallback } = settingOf(key);
    const usage = `--${flagNameOf(key)} ${value === 'bool' ? '[bool]' : `<${value}>`}`;
    const text = isUsual || fallback === undefined ? help : `${help} (default: ${fallback})`;
    const option = new Option(usage, text).helpGroup(isUsual ? 'Options:' : 'More settings:');
    command.addOption(value === 'names' ? option.argParser(joinRepeats) : option);
  }

  // Most servers have these two, so people try them.
  for (const name of ['port', 'host']) {
    command.addOption(new Option(`--${name} [value]`).hideHelp()).on(`option:${name}`, () => {
      command.showHelpAfterError(false);
      command.error(
        `error: there is no --${name}; give the address and the port together, as in --listen 127.0.0.1:8210`,
      );
    });
  }
  return command;
}

export function joinRepeats(names: string, earlier: string | undefined): string {
  return earlier === undefined ? names : `${earlier},${names}`;
}

/** Commander names options in camel case, and gives `true` for a switch with no value. */
export function flagsOf(command: Command): Flags {
  return Object.fromEntries(
    command.options.map((option) => [
      option.name(),
      command.getOptionValue(option.attributeName())?.toString(),
    ]),
  );
}
