// What the commands' definitions share.
import { InvalidArgumentError, Option } from 'commander';
import { ALGORITHMS } from '../common/spiffe/issuer.js';

export const NAME = 'basil-jwks-bridge';

/** The parser of a flag that may be repeated. */
export function collectRepeats(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function algorithmOption(): Option {
  return new Option('--alg <name>', 'the signing algorithm').choices(ALGORITHMS).default('RS256');
}

export function wholeNumberFrom(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,3}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Write a whole number from ${least} to 999.`);
  };
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  $ ${NAME} ${line}`).join('\n')}`;
}
