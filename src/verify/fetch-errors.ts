import { IS_EXECUTABLE } from '../runtime.js';
import { codeOf, messageOf } from '../system-errors.js';

/** By OpenSSL's and Node's codes. The first that matches counts. */
const TLS_ADVICE: readonly [RegExp, string][] = [
  [/CERT_HAS_EXPIRED/, "renew the server's certificate, or the intermediate that has expired"],
  [/CERT_NOT_YET_VALID/, "check the clocks of this host and the server's CA"],
  [
    /ALTNAME_INVALID/,
    "the certificate is another host's; correct the URL, or issue one for this name",
  ],
  [/INVALID_PURPOSE/, 'issue a certificate whose extended key usage has serverAuth'],
  [/SIGNATURE_FAILURE|INVALID_CA/, 'give the server the chain that came with its certificate'],
  [
    /LEAF_SIGNATURE/,
    'the server sends no intermediate that signed its certificate; add that to its chain, or trust the CA if it signs directly',
  ],
  [
    /SELF_SIGNED|ISSUER_CERT|UNTRUSTED/,
    "for a private CA, set NODE_EXTRA_CA_CERTS to its certificate's file",
  ],
  [/CERT/, "replace the server's certificate"],
];

/** Why `fetch` failed, and what to do about it. */
export function explainFetchError(error: unknown, url: URL): string {
  const cause = error instanceof Error && error.cause ? error.cause : error;
  const code = codeOf(cause);
  const reason = messageOf(cause).trim() || code;
  if (/^ERR_SSL_(?:WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/.test(code)) {
    return 'the server does not speak TLS; try http://';
  }
  const advice = TLS_ADVICE.find(([codes]) => codes.test(code))?.[1] ?? proxyAdvice(url);
  if (advice) return `${reason}; ${advice}`;
  if (url.protocol === 'http:' && (code === 'UND_ERR_SOCKET' || code === 'ECONNRESET')) {
    return 'the server hung up; if it has TLS on, use https://';
  }
  if (code === 'ENOTFOUND') return `${reason}; check the host's name, and its DNS record`;
  return `${reason}; check the URL, and that the bridge is running`;
}

function proxyAdvice({ protocol, hostname }: URL): string | undefined {
  const { env } = process;
  const lowerCase = `${protocol.slice(0, -1)}_proxy`;
  const variable = [lowerCase, lowerCase.toUpperCase()].find((name) => env[name]);
  const isExempt = (env.no_proxy ?? env.NO_PROXY ?? '')
    .split(/[\s,]+/)
    .some((entry) => entry === '*' || `.${hostname}`.endsWith(entry.replace(/^\*?\.?/, '.')));
  if (!variable || isExempt) return undefined;

  const nodeUsesIt =
    env.NODE_USE_ENV_PROXY === '1' && process.allowedNodeEnvironmentFlags.has('--use-env-proxy');
  return nodeUsesIt || IS_EXECUTABLE
    ? `it was tried through the proxy in ${variable}, so check that, or name the host in NO_PROXY`
    : `the proxy in ${variable} was not used; to use it, set NODE_USE_ENV_PROXY=1 on Node 22.21 or later, or run the executable`;
}
