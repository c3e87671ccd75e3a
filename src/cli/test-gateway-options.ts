import type { Command } from 'commander';
import { flagsOf } from './config-options.js';
import { algorithmOption, examples, wholeNumberFrom } from './options.js';

export function addTestGatewayCommand(program: Command): void {
  program
    .command('test-gateway')
    .summary('test whether your own gateway is safe, with throwaway keys and no Basil')
    .description(
      'Run a bridge with throwaway keys, and send good and bad tokens to a test copy of your gateway. ' +
        'A production gateway must never trust this bridge.',
    )
    .argument('<url>', 'a page behind the gateway, which should show who is calling')
    .requiredOption('--audience <name>', 'the audience that the gateway expects')
    .requiredOption('--listen <address>', 'the ip:port at which the gateway looks for the bridge')
    .option('--issuer <url>', "the bridge's public base URL; turns discovery on")
    .option('--tls-cert-file <file>', "the bridge's PEM chain; turns TLS on")
    .option('--tls-key-file <file>', 'its PEM key')
    .option('--iss <value>', 'the iss that the gateway expects', 'spiffe://example.org')
    .addOption(algorithmOption())
    .option('--wait-secs <seconds>', 'the longest that a step waits', wholeNumberFrom(1), 60)
    .option('--json', 'print the result as JSON')
    .addHelpText(
      'after',
      examples('test-gateway http://127.0.0.1:8000/welcome --audience api --listen 127.0.0.1:8210'),
    )
    .action(async (url, options, command) =>
      (await import('./test-gateway.js')).testGateway(url, options, flagsOf(command)),
    );
}
