import { runBridge } from '../bridge/bridge.js';
import { resolveConfig } from '../bridge/config/config.js';
import type { Flags } from '../bridge/config/sources.js';
import { ConfigError } from '../common/errors/config-error.js';
import { printable } from '../common/errors/quote.js';
import { JWKS_PATH } from '../common/jwks.js';
import { requireHttpUrl } from '../common/parse/urls.js';
import { parseNamed } from '../common/parse/values.js';
import type { Algorithm } from '../common/spiffe/issuer.js';
import { type MockBasil, startMockBasil } from '../mock/index.js';
import { failFromError, type Step } from '../tools/step.js';
import { Gateway } from '../tools/test-gateway/gateway.js';
import { GatewayTest } from '../tools/test-gateway/steps.js';
import { TestTokens } from '../tools/test-gateway/tokens.js';
import { parseAudience, parseIss } from '../verify/options.js';
import { printJson, stopSignal } from './process.js';
import { printStep } from './report.js';

interface TestGatewayOptions {
  audience: string;
  iss: string;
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
  const { alg, waitSecs } = options;
  const gateway = new Gateway(requireHttpUrl(url), waitSecs, showProgress);
  const iss = parseNamed('--iss', options.iss, parseIss);
  const audience = parseNamed('--audience', options.audience, parseAudience);
  // No token may expire during the five waits, or its rejection would look like a success.
  const tokens = new TestTokens(iss, audience, alg, 300 + 5 * waitSecs);
  const test = new GatewayTest(gateway, tokens, mock);

  // Ignore the config file and the environment, which would hold the production bridge's settings.
  const config = resolveConfig({}, { ...flags, socket: mock.socket }, {});
  const bridge = await runBridge(config, () => {});
  const keysUrl = (config.issuer ?? bridge.url) + JWKS_PATH;
  const needs = `the gateway must take its keys from ${keysUrl}, expect the iss ${iss} and the audience ${audience}, and allow ${tokens.sub}`;
  process.stderr.write(`note: ${printable(needs)}\n`);
  try {
    yield* test.run(needs);
  } finally {
    await bridge.close();
  }
}

/** Rewrites one line of a terminal. Empty text clears it. */
function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}
