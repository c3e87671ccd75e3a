import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { Command } from 'commander';
import { run } from '../../support/processes.js';
import { HAS_BINARIES } from '../live/stack.js';
import { churnTable } from './churn.js';
import { againstBasil, againstMock, cleanUp } from './contenders.js';
import { floodTable, worstCaseTable } from './flood.js';
import { compare } from './measure.js';
import { proxiesTable } from './proxies.js';
import { chart, table } from './report.js';
import { slowStoreTable } from './slow-store.js';
import { startUpTable } from './start-up.js';
import { judges } from './verdicts.js';

const verdicts = (title, more) => ({ title, connections: 64, alg: 'ES256', tokens: 1000, ...more });
const SCENARIOS = {
  c1: { title: '1 connection', connections: 1, withCallPerRequest: true },
  c64: { title: '64 connections', connections: 64, withCallPerRequest: true },
  c256: { title: '256 connections', withCallPerRequest: true },
  304: { title: '304s', conditional: true },
  tls: { title: 'TLS', secure: true },
  keys20: { title: '20 keys', keys: 20 },
  keys200: { title: '200 keys', keys: 200 },
  basil: { title: 'A real Basil' },
  rs256: verdicts('1,000 RS256 tokens in turn', { alg: 'RS256' }),
  es256: verdicts('1,000 ES256 tokens in turn'),
  '50k': verdicts('50,000 ES256 tokens in turn', { tokens: 50_000 }),
  '125k': verdicts('125,000 ES256 tokens in turn', { tokens: 125_000 }),
  // More than a round gets through.
  'rs256-new': verdicts('New RS256 tokens', { alg: 'RS256', tokens: 50_000, areNew: true }),
  'es256-new': verdicts('New ES256 tokens', { tokens: 50_000, areNew: true }),
  routes: verdicts('1,000 routes, and one rule with no routes', { routes: 1000 }),
  reconnect: verdicts('A new connection for each verdict', { reconnects: true }),
};
const TABLES = {
  proxies: ['Requests/s through each proxy', proxiesTable],
  churn: ['A kept connection, beside clients that reconnect', churnTable],
  slow: ['A slow key store', slowStoreTable],
  flood: ['Peak MB under clients that never read', floodTable],
  worst: ['Peak MB with every limit filled', worstCaseTable],
  start: ['Start-up', startUpTable],
};
const ALL = Object.keys({ ...SCENARIOS, ...TABLES });

const command = new Command('npm run bench --')
  .argument('[url...]', 'other JWKS URLs on loopback to compare with')
  .option('--only <names>', 'scenarios, joined by commas', (text) => text.split(','), ALL)
  .option('--rounds <count>', 'rounds for each contender', Number, 9)
  .option('--seconds <count>', 'length of a round', Number, 2)
  .option('--proxy <pattern>', 'in the scenario proxies, only those whose name matches', '.')
  .option('--chart <file>', 'draw the scenario on a real Basil as SVG')
  .option('--baseline <path...>', 'other built checkouts or executables to run beside this one', [])
  .parse();
const options = command.opts();

const others = command.args.map((url) => {
  if (!/^https?:\/\/(127\.\d+\.\d+\.\d+|localhost|\[::1\])(:\d+)?\//.test(url)) {
    command.error(`error: ${JSON.stringify(url)} is not a URL on loopback; load goes nowhere else`);
  }
  return { name: new URL(url).host, url };
});
if (!options.only.every((name) => ALL.includes(name))) {
  command.error(`error: --only takes ${ALL.join(', ')}`);
}
if (![options.rounds, options.seconds].every((count) => Number.isInteger(count) && count > 0)) {
  command.error('error: --rounds and --seconds take a whole number above 0');
}
if (!(await run('wrk', ['--version'])).stdout.includes('wrk')) {
  command.error('error: wrk is not installed; on Debian, apt-get install wrk');
}

function contendersFor(name, setting) {
  if (name === 'basil') return againstBasil(options.baseline);
  return (setting.alg ? judges : againstMock)(setting, options.baseline);
}

async function runScenario(name) {
  if (name in TABLES)
    return console.log(`\n### ${TABLES[name][0]}\n\n${await TABLES[name][1](options)}`);
  const setting = { connections: 256, ...SCENARIOS[name] };
  console.log(`\n### ${setting.title}\n`);
  if (name === 'basil' && !HAS_BINARIES)
    return console.log('SKIPPED: set BASIL_BIN and BAO_BIN, or run test/suites/live/install.sh');

  const contenders = await contendersFor(name, setting);
  if (setting.withCallPerRequest) contenders.push(...others);
  const results = await compare(contenders, setting, options);
  const base =
    results.findLast((each) => /^(bare|Basil's|SPIRE's|oauth2)/.test(each.name)) ?? results[0];
  console.log(table(results, base));
  if (name === 'basil' && options.chart) {
    writeFileSync(
      options.chart,
      chart('Requests/s at 256 connections (median and range)', results),
    );
  }
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}`);
console.log(`${options.rounds} rounds of ${options.seconds} s`);
for (const name of options.only) await runScenario(name).finally(cleanUp);
