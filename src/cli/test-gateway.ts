import { runBridge } from '../bridge/bridge.js';
import { resolveConfig } from '../bridge/config/config.js';
import type { Flags } from '../bridge/config/sources.js';
import { ConfigError } from '../common/errors/config-error.js';
import { printable } from '../common/errors/quote.js';
import { JWKS_PATH } from '../common/jwks.js';
import { type Address, isLoopback } from '../common/parse/addresses.js';
import { isHttpUrl } from '../common/parse/urls.js';
import { BadValue, oneOf, parseNamed } from '../common/parse/values.js';
import { trustDomainOf } from '../common/spiffe/id.js';
import type { Algorithm } from '../common/spiffe/issuer.js';
import { type MockBasil, startMockBasil } from '../mock/index.js';
import { failFromError, type Step } from '../tools/step.js';
import { FIXES, type StepName } from '../tools/test-gateway/fixes.js';
import { Gateway } from '../tools/test-gateway/gateway.js';
import { parseRequest, type RequestFlags } from '../tools/test-gateway/request.js';
import { GatewayTest } from '../tools/test-gateway/steps.js';
import { TestTokens } from '../tools/test-gateway/tokens.js';
import { parseAudience, parseIss } from '../verify/options.js';
import { printJson, stopSignal } from './process.js';
import { printStep } from './report.js';

interface TestGatewayOptions extends RequestFlags {
  audience: string;
  iss?: string;
  spiffeId?: string;
  skip?: string[];
  alg: Algorithm;
  waitSecs: number;
  json?: boolean;
}

export async function testGateway(
  url: string,
  options: TestGatewayOptions,
  flags: Flags,
): Promise<void> {
  const steps: Step[] = [];
  function report(step: Step): void {
    steps.push(step);
    if (step.status === 'fail') process.exitCode = 1;
    if (!options.json) printStep(step);
  }

  const mock = await startMockBasil({ alg: 'ES256' });
  void stopSignal().then(() => mock.close().finally(() => process.exit(1)));
  try {
    for await (const step of runSteps(url, options, flags, mock)) report(step);
  } catch (error) {
    report(failFromError('config', error));
    if (error instanceof ConfigError) process.exitCode = 2;
  } finally {
    await mock.close();
  }
  if (options.json) printJson({ ok: !process.exitCode, steps });
}

async function* runSteps(
  url: string,
  options: TestGatewayOptions,
  flags: Flags,
  mock: MockBasil,
): AsyncGenerator<Step> {
  // It is not repeated, since a header's value lands here if its quotes are missing.
  if (!isHttpUrl(url))
    throw new ConfigError('the url: write an http or https URL, with no user name or password');
  const gateway = new Gateway(new URL(url), parseRequest(options), options.waitSecs, showProgress);
  const parseStep = oneOf(Object.keys(FIXES) as StepName[]);
  const skip = options.skip?.map((name) => parseNamed('--skip', name, parseStep)) ?? [];
  const tokens = createTokens(options);
  const test = new GatewayTest(gateway, tokens, mock);

  // Ignore the config file and the environment, which would hold the production bridge's settings.
  const config = resolveConfig({}, { ...flags, socket: mock.socket }, {});
  const bridge = await runBridge(config, () => {});
  const keysUrl = (config.issuer ?? bridge.url) + JWKS_PATH;
  const notes = [`the gateway must take its keys from ${keysUrl}, ${tokens.describeNeeds()}`];
  if (config.issuer) notes.push('if it reads discovery as it starts, start it now');
  for (const note of notes) process.stderr.write(`note: ${printable(note)}\n`);
  try {
    yield* test.run({ keysUrl, publicHost: publicHostOf(config.listen), skip });
  } finally {
    await bridge.close();
  }
}

/** If only one of `iss` and the caller is given, the other is in the same trust domain. */
function createTokens(options: TestGatewayOptions): TestTokens {
  const spiffeId = parseNamed('--spiffe-id', options.spiffeId, parseSpiffeId);
  const domainId = `spiffe://${trustDomainOf(spiffeId ?? options.iss) ?? 'example.org'}`;
  return new TestTokens({
    iss: parseNamed('--iss', options.iss ?? domainId, parseIss),
    sub: spiffeId ?? `${domainId}/workload`,
    audience: parseNamed('--audience', options.audience, parseAudience),
    alg: options.alg,
    // No token may expire during the five waits, or its rejection would look like a success.
    lifetimeSecs: 300 + 5 * options.waitSecs,
  });
}

function parseSpiffeId(value: unknown): string {
  if (trustDomainOf(value)) return String(value);
  throw new BadValue('write one whole SPIFFE ID, such as "spiffe://example.org/web"');
}

function publicHostOf(listen: Address): string | undefined {
  if ('path' in listen || isLoopback(listen.host)) return undefined;
  return ['0.0.0.0', '::'].includes(listen.host) ? undefined : listen.host;
}

/** Rewrites one line of a terminal. Empty text clears it. */
function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}
