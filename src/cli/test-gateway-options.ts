import type { Command } from 'commander';
import { printable } from '../common/errors/quote.js';
import { flagsOf } from './config-options.js';
import { algorithmOption, collectRepeats, examples, wholeNumberFrom } from './options.js';

export function addTestGatewayCommand(program: Command): void {
  program
    .command('test-gateway')
    .summary('test whether your own gateway is safe, with throwaway keys and no Basil')
    .description(
      'Run a bridge with throwaway keys, and send good and bad tokens to a test copy of your gateway. ' +
        'A production gateway must never trust this bridge. ' +
        'The request is sent many times, so it should change nothing.',
    )
    // Commander repeats all of a mistyped "--headers=Name: secret".
    .configureOutput({
      outputError: (text, report) =>
        report(
          text
            .replace(/(unknown option '(?:--[^=\s']*|-.)).*'/s, "$1'")
            .replace(/[^\n]+/g, printable),
        ),
    })
    .argument('<url>', 'a page behind the gateway, which should show who is calling')
    .requiredOption('--audience <name>', 'the audience that the gateway expects')
    .requiredOption('--listen <address>', 'the ip:port at which the gateway looks for the bridge')
    .option('--issuer <url>', "the bridge's public base URL; turns discovery on")
    .option('--tls-cert-file <file>', "the bridge's PEM chain; turns TLS on")
    .option('--tls-key-file <file>', 'its PEM key')
    .option('--iss <value>', 'the iss that the gateway expects (default: spiffe://<trust domain>)')
    .option('--spiffe-id <id>', "good tokens' caller (default: spiffe://example.org/workload)")
    .addOption(algorithmOption())
    .option('-X, --method <name>', "the request's method (default: GET, or POST with --data)")
    .option('-d, --data <text>', 'its body, or @FILE', collectRepeats)
    .option('-H, --header <line>', "'Name: value', or @FILE; may be repeated", collectRepeats)
    .option('--token-header <name>', 'send the bare token in this header', collectRepeats)
    .option('--caller-header <name>', 'also try this as a spoof; may be repeated', collectRepeats)
    .option('--skip <step>', 'only list this step, as a warning; may be repeated', collectRepeats)
    .option('--wait-secs <seconds>', 'the longest that a step waits', wholeNumberFrom(1), 60)
    .option('--json', 'print the result as JSON')
    .addHelpText(
      'after',
      examples(
        'test-gateway http://127.0.0.1:8000/welcome --audience api --listen 127.0.0.1:8211',
        "test-gateway http://127.0.0.1:8000/search --audience api --listen 127.0.0.1:8211 --data 'q=x' --header @secret-headers.txt",
      ),
    )
    .action(async (url, options, command) =>
      (await import('./test-gateway.js')).testGateway(url, options, flagsOf(command)),
    );
}
