import { CommanderError } from 'commander';
import { ConfigError } from '../common/errors/config-error.js';
import { IncompleteConfigError } from '../common/errors/incomplete-config-error.js';
import { printable } from '../common/errors/quote.js';
import { messageOf } from '../common/errors/system-errors.js';
import { createProgram } from './program.js';

const EXIT_FAILURE = 1;
const EXIT_USAGE = 2;

/** Runs the command line, and turns each error into one line and an exit code. */
export async function run(): Promise<void> {
  // A reader that has gone away, such as a log collector or `head`, must not end the process.
  process.stdout.on('error', () => {});
  process.stderr.on('error', () => {});

  try {
    await createProgram().parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) {
      // Commander has printed the help, the version or the mistake.
      process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
    } else {
      const errors: unknown[] = error instanceof AggregateError ? error.errors : [error];
      for (const each of errors) process.stderr.write(`error: ${printable(messageOf(each))}\n`);
      if (error instanceof IncompleteConfigError)
        for (const line of error.lines) process.stderr.write(`${printable(line)}\n`);
      process.exitCode = errors[0] instanceof ConfigError ? EXIT_USAGE : EXIT_FAILURE;
    }
  }
}
