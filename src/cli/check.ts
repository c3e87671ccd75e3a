import type { Config } from '../bridge/config/config.js';
import type { Flags } from '../bridge/config/sources.js';
import { type Certificate, loadCertificate } from '../bridge/tls/certificate.js';
import { ConfigError } from '../common/errors/config-error.js';
import { isObject } from '../common/parse/json.js';
import { requireHttpUrl } from '../common/parse/urls.js';
import { checkBasil } from '../tools/check/basil.js';
import { checkPublicUrl } from '../tools/check/public-url.js';
import { checkSettings } from '../tools/check/settings.js';
import { checkToken } from '../tools/check/token.js';
import { failFromError, ok, type Step, warn } from '../tools/step.js';
import { findConfigFile, HOW_TO_ENABLE, loadBridgeConfig } from './load-config.js';
import { print, printJson } from './process.js';
import { readToken } from './read-token.js';
import { printStep } from './report.js';

interface CheckOptions {
  url?: string;
  token?: string;
  json?: boolean;
}

interface Report {
  steps: Step[];
  note?: string;
  /** 1 if a step failed, and 2 if that was the config. */
  exitCode: number;
}

const NO_TOKEN_NOTE =
  'this has not proved that tokens verify; to prove it, pipe a new one into this command, and add --token -';

export async function check(options: CheckOptions, flags: Flags): Promise<void> {
  const { steps, note, exitCode } = await runChecks(options, flags);
  if (options.json) printJson({ ok: exitCode === 0, steps, note });
  else steps.forEach(printStep);
  if (note && !options.json) print(`note: ${note}`);
  process.exitCode = exitCode;
}

export async function runChecks(options: CheckOptions, flags: Flags): Promise<Report> {
  let url: URL | undefined;
  let config: Config;
  let certificate: Certificate | undefined;
  let token: string | undefined;
  let reading = 'config';
  try {
    url = options.url === undefined ? undefined : requireHttpUrl(options.url);
    config = loadBridgeConfig(flags);
    certificate = config.tls && (await loadCertificate(config.tls));
    // Read the token before calling Basil, in case a command in the pipe is still minting it.
    reading = 'token';
    token = options.token === undefined ? undefined : await readToken(options.token);
  } catch (error) {
    const exitCode = error instanceof ConfigError ? 2 : 1;
    return { steps: [failFromError(reading, error)], exitCode };
  }

  const steps = [describeConfig(config, flags)];
  if (!config.enable) steps.push(warn('enable', 'serve would bind nothing', HOW_TO_ENABLE));
  const basil = await checkBasil(config);
  steps.push(...basil.steps, ...(await checkSettings(config, certificate)));
  if (token !== undefined) steps.push(...(await checkToken(token, config, basil.keys)));
  if (url) steps.push(...(await checkPublicUrl(url, config, basil.keys, token)));
  const exitCode = steps.some(({ status }) => status === 'fail') ? 1 : 0;
  return { steps, note: token === undefined ? NO_TOKEN_NOTE : undefined, exitCode };
}

function describeConfig({ socket, given }: Config, flags: Flags): Step {
  const found = findConfigFile(flags);
  const file =
    found?.source === '--config' ? found.path : found && `${found.path}, from ${found.source}`;
  const socketSource = given.get('socket')?.source ?? "Basil's default";
  const settings = [...given]
    .filter(([key]) => key !== 'socket')
    .map(([key, { written, source }]) => ({
      key,
      value: isObject(written) ? JSON.stringify(written) : String(written),
      source,
    }));
  return {
    ...ok('config', `${file ?? 'no file'}; socket ${socket}, from ${socketSource}`),
    settings,
  };
}
