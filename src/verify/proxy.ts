import { IS_EXECUTABLE } from '../runtime.js';

/** Whether `fetch` went through a proxy that the environment names for this URL, if it names one. */
export function proxyNote({ protocol, hostname, port }: URL): string | undefined {
  const { env } = process;
  const lowerCase = `${protocol.slice(0, -1)}_proxy`;
  const variable = [lowerCase, lowerCase.toUpperCase()].find((name) => env[name]);
  const names = [`.${hostname}`, `.${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`];
  const isExempt = (env.no_proxy ?? env.NO_PROXY ?? '')
    .split(/[\s,]+/)
    .some(
      (entry) =>
        entry === '*' || names.some((name) => name.endsWith(entry.replace(/^\*?\.?/, '.'))),
    );
  if (!variable || isExempt) return undefined;

  const nodeUsesIt =
    env.NODE_USE_ENV_PROXY === '1' && process.allowedNodeEnvironmentFlags.has('--use-env-proxy');
  return nodeUsesIt || IS_EXECUTABLE
    ? `it was tried through the proxy in ${variable}, so check that, or name the host in NO_PROXY`
    : `the proxy in ${variable} was not used; to use it, set NODE_USE_ENV_PROXY=1 on Node 22.21 or later, or run the executable`;
}
