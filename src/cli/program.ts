import { Command, Option } from 'commander';
import { printable } from '../common/errors/quote.js';
import { quoteValue } from '../common/parse/values.js';
import { DESCRIPTION, VERSION } from '../common/system/generated.js';
import { flagsOf, joinRepeats, withConfigOptions } from './config-options.js';
import { algorithmOption, collectRepeats, examples, NAME, wholeNumberFrom } from './options.js';
import { warn, write } from './process.js';
import { addTestGatewayCommand } from './test-gateway-options.js';

/** The commands and their help. Each loads its code only when it runs, so `serve` starts fast. */
export function createProgram(): Command {
  const program = new Command(NAME)
    .description(DESCRIPTION)
    .version(VERSION)
    .exitOverride()
    .showHelpAfterError('(add --help for usage and examples)')
    .configureOutput({
      writeOut: write,
      outputError: (text, report) => report(text.replace(/[^\n]+/g, printable)),
    })
    .addHelpText(
      'after',
      '\nWith --licenses, the executable prints the licence notices of all that is inside it.',
    )
    .addHelpText('after', examples('demo', 'check -c bridge.toml', 'serve -c bridge.toml'));

  withConfigOptions(program.command('serve'))
    .description("publish Basil's keys over HTTP")
    .addOption(new Option('--dry-run').hideHelp())
    .addHelpText(
      'after',
      examples(
        'serve --config /etc/basil-jwks-bridge/bridge.toml',
        'serve --socket /run/basil/basil.sock --listen 127.0.0.1:8210',
      ),
    )
    .action(async ({ dryRun }, command) => {
      const { serve, tryServe } = await import('./serve.js');
      await (dryRun ? tryServe : serve)(flagsOf(command));
    });

  withConfigOptions(program.command('check'))
    .description("test the config and fetch Basil's keys, without binding a port")
    .option('--url <url>', "also compare what this public address serves with Basil's keys")
    .option(
      '--token <token>',
      'also prove that a token from Basil verifies; write - to read it from standard input',
    )
    .option('--json', 'print the result as JSON')
    .addHelpText(
      'after',
      examples(
        'check --config bridge.toml',
        'check --config bridge.toml --token - < token.txt',
        'check --config bridge.toml --url https://keys.example.org --json',
      ),
    )
    .action(async (options, command) =>
      (await import('./check.js')).check(options, flagsOf(command)),
    );

  program
    .command('verify')
    .description('verify a JWT-SVID against published keys and print its claims')
    .argument('[token]', 'the token, which other users can read here (default: standard input)')
    .requiredOption('--url <url>', 'the issuer URL (discovery is followed) or the JWKS itself')
    .requiredOption('--audience <name>', 'the audience that the token must be for')
    .option('--trust-domain <name>', 'the trust domain that the subject must be in')
    .option('--iss <value>', "the exact iss that it must have: the issuer key's spiffe_id label")
    .addHelpText(
      'after',
      examples(
        'verify --url https://keys.example.org --audience api --iss spiffe://example.org < token.txt',
      ),
    )
    .action(async (token, options) => (await import('./verify.js')).verify(token ?? '-', options));

  addTestGatewayCommand(program);
  addForwardAuthCommand(program);

  program
    .command('mint')
    .description("print a JWT-SVID from Basil for this user's own identity")
    .requiredOption('--audience <name>', 'who the token is for')
    .option('--socket <path>', "Basil's socket (default: found as serve finds it)")
    .option('-c, --config <file>', 'a config file to take the socket from')
    .option('--spiffe-id <id>', "this user's ID in one of several trust domains")
    .addHelpText('after', examples('mint --socket /run/basil/basil.sock --audience api'))
    .action(async (options) => (await import('./mint.js')).mint(options));

  program
    .command('demo')
    .description('show a key rotation with the mock Basil and the real bridge')
    .option('--once', 'exit afterwards instead of serving on')
    .addHelpText('after', examples('demo', 'demo --once'))
    .action(async (options) => (await import('./demo.js')).demo(options));

  addMockCommands(program);
  warnOfRepeatedFlags(program);
  return program;
}

function addForwardAuthCommand(program: Command): void {
  const ruleFlag = (usage: string, help: string): Option =>
    new Option(usage, help).conflicts('config');
  program
    .command('forward-auth')
    .description('tell a proxy whether to admit each request, by its route and its token')
    .option('-c, --config <file>', 'a TOML file with rules and routes; SIGHUP reads it again')
    .option('--url <url>', 'the issuer URL (discovery is followed) or the JWKS itself')
    .option('--iss <value>', "the exact iss: the issuer key's spiffe_id label")
    .addOption(ruleFlag('--audience <name>', 'with no file, the audience of tokens'))
    .addOption(ruleFlag('--allow <spiffe-id...>', 'with no file, who may call; each may end in /*'))
    .option('--listen <address>', 'an IP address and a port, or unix:///path')
    .option('--admin-listen <address>', 'where /healthz, /readyz and /metrics are served')
    .option('--log-level <choice>', 'debug, info, warn or error (default: info)')
    .option('--check', 'only validate the config, and print each route with its callers')
    .option('--explain <request>', 'only print the route and rule of "SITE METHOD PATH"')
    .addOption(new Option('--dry-run').hideHelp())
    .addHelpText(
      'after',
      examples(
        'forward-auth --config /etc/basil-jwks-bridge/forward-auth.toml',
        "forward-auth --config forward-auth.toml --explain 'shop POST /api/v1/orders/7'",
        "forward-auth --url https://keys.example.org --iss spiffe://example.org --audience api --allow 'spiffe://example.org/*' --listen 127.0.0.1:8222",
      ),
    )
    .action(
      async ({ adminListen, logLevel, check, explain, dryRun, ...options }, command: Command) => {
        const lacking = ['url', 'iss', 'audience', 'listen'].find((name) => !(name in options));
        if (lacking && options.config === undefined) {
          command.error(`error: required option '--${lacking}' not specified, and no --config`);
        }
        const flags = { ...options, 'admin-listen': adminListen, 'log-level': logLevel };
        const { checkRules, forwardAuth, tryForwardAuth } = await import('./forward-auth.js');
        if (check || explain !== undefined) checkRules(flags, explain);
        else await (dryRun ? tryForwardAuth : forwardAuth)(flags);
      },
    );
}

function addMockCommands(program: Command): void {
  const mock = program
    .command('mock')
    .description('run or drive a stand-in for Basil, for tests')
    .addHelpText('after', examples('mock serve --socket mock.sock'));
  const subcommand = (name: string, description: string, example: string): Command =>
    mock
      .command(name)
      .description(description)
      .requiredOption('--socket <path>', "the mock's socket")
      .addHelpText('after', examples(`mock ${name} --socket mock.sock ${example}`));
  const load = (): Promise<typeof import('./mock.js')> => import('./mock.js');

  subcommand('serve', 'serve the Workload API with new keys', '--alg ES256 --grace-versions 2')
    .addOption(algorithmOption())
    .option('--grace-versions <count>', 'older key versions to publish', wholeNumberFrom(0), 1)
    .option('--trust-domain <name...>', 'one or more trust domains (default: example.org)')
    .option('--iss <issuer>', 'the iss of every token (default: spiffe://<its trust domain>)')
    .action(async (options) => (await load()).serveMock(options));

  subcommand('mint', 'print a token signed with the newest key', '--audience api')
    .requiredOption('--audience <name>', 'who the token is for')
    .option('--spiffe-id <id>', 'its subject (default: spiffe://<first domain>/workload)')
    .action(async (options) => (await load()).mint(options));

  subcommand('rotate', 'make a new key version', '--trust-domain example.org')
    .option('--trust-domain <name>', 'whose key (default: the first domain)')
    .option(
      '--silent',
      'do not notify open streams, like a rotation made directly in the key store',
    )
    .action(async (options) => (await load()).rotate(options));

  subcommand('check', "run the demo's rotation against a bridge", '--url http://127.0.0.1:8210')
    .requiredOption('--url <url>', 'the issuer URL or JWKS of a bridge that reads this mock')
    .action(async (options) => (await load()).checkMock(options));
}

/** Commander keeps the last value of a flag, and would drop the others in silence. */
function warnOfRepeatedFlags(command: Command): void {
  for (const option of command.options) {
    if (option.variadic || option.parseArg === joinRepeats || option.parseArg === collectRepeats)
      continue;
    let earlier: string | undefined;
    command.on(`option:${option.name()}`, (given) => {
      // A switch with no value means true.
      const value = String(given ?? true);
      if (earlier !== undefined && earlier !== value) {
        const lost = option.long === '--token' ? 'the earlier one' : quoteValue(earlier);
        warn({
          cause: `only the last ${option.long} counts, so ${lost} is ignored`,
          fix: 'give it once',
        });
      }
      earlier = value;
    });
  }
  for (const subcommand of command.commands) warnOfRepeatedFlags(subcommand);
}
