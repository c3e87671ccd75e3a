import { checkBasil } from '../check/basil.js';
import { checkPublicUrl } from '../check/public-url.js';
import { failFromError, type KeyRow, ok, type Step, warn } from '../check/step.js';
import { checkTransport } from '../check/transport.js';
import { type Certificate, loadCertificate } from '../config/certificate.js';
import type { Config } from '../config/config.js';
import { ConfigError } from '../config/config-error.js';
import { printable } from '../text.js';
import { requireHttpUrl } from '../verify/download.js';
import { type ConfigOptions, HOW_TO_ENABLE, loadConfig } from './load-config.js';
import { print, printJson } from './process.js';

interface CheckOptions extends ConfigOptions {
  url?: string;
  json?: boolean;
}

const COLOURS = { ok: 32, warn: 33, fail: 31 } as const;
const NAME_WIDTH = 17;
const INDENT = ' '.repeat(6 + NAME_WIDTH);

export async function check(options: CheckOptions): Promise<void> {
  let url: URL | undefined;
  let config: Config;
  let certificate: Certificate | undefined;
  try {
    url = options.url === undefined ? undefined : requireHttpUrl(options.url);
    config = loadConfig(options);
    certificate = config.tls && (await loadCertificate(config.tls));
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    report([failFromError('config', error)], options);
    process.exitCode = 2;
    return;
  }

  const file = options.config ?? 'no file';
  const steps = [ok('config', `${file}; socket ${config.socket}, from ${config.socketSource}`)];
  if (!config.enable) steps.push(warn('enable', 'serve would bind nothing', HOW_TO_ENABLE));
  const basil = await checkBasil(config);
  steps.push(...basil.steps, ...checkTransport(config, certificate));
  if (url) steps.push(...(await checkPublicUrl(url, config, basil.keySet)));
  if (!report(steps, options)) process.exitCode = 1;
}

function report(steps: Step[], { json }: CheckOptions): boolean {
  const passed = steps.every(({ status }) => status !== 'fail');
  if (json) printJson({ ok: passed, steps });
  else steps.forEach(printStep);
  return passed;
}

function printStep({ name, status, detail, fix, keys }: Step): void {
  const hasColour = process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const word = status.padEnd(5);
  const label = hasColour ? `\x1b[${COLOURS[status]}m${word}\x1b[0m` : word;
  process.stdout.write(`${label} ${name.padEnd(NAME_WIDTH)}${printable(detail)}\n`);
  if (fix) print(`${INDENT}fix: ${fix}`);
  if (keys?.length) printKeys([{ kid: 'kid', alg: 'alg', size: 'size or curve' }, ...keys]);
}

function printKeys(rows: KeyRow[]): void {
  const kidWidth = rows.reduce((width, { kid }) => Math.max(width, kid?.length ?? 0), 0);
  for (const { kid, alg, size } of rows) {
    print(`${INDENT}${(kid ?? '-').padEnd(kidWidth)}  ${(alg ?? '-').padEnd(5)}  ${size ?? '-'}`);
  }
}
