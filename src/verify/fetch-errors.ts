import { codeOf, messageOf } from '../common/errors/system-errors.js';
import { isLocalUrl } from './transports.js';

/** Advice for each OpenSSL error code. Other errors are clear from their own message. */
const TLS_ADVICE: readonly [RegExp, string][] = [
  [/CERT_HAS_EXPIRED/, "renew the server's certificate, or the intermediate that has expired"],
  [/CERT_NOT_YET_VALID/, "check the clocks of this host and the server's CA"],
  [/ALTNAME_INVALID/, "the certificate is another host's; correct the URL, or issue one for it"],
  [/INVALID_PURPOSE/, 'issue a certificate for servers, with serverAuth and digitalSignature'],
  [
    /LEAF_SIGNATURE/,
    'the server sends no intermediate that signed its certificate; add that to its chain, or trust the CA if it signs directly',
  ],
  [/SELF_SIGNED|ISSUER_CERT|UNTRUSTED/, 'for a private CA, set NODE_EXTRA_CA_CERTS to its file'],
  [/CERT|INVALID_CA|PATH_LENGTH/, "check the server's certificate chain"],
];

const HUNG_UP = ['ECONNRESET', 'UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH'];

/** Why a download failed, and what to do about it. `hasAnswered` is true once the headers came. */
export function explainFetchError(error: unknown, url: string, hasAnswered: boolean): string {
  const cause = error instanceof Error && error.cause ? error.cause : error;
  const code = codeOf(cause);
  const reason = messageOf(cause).trim() || code;
  if (/wrong.version.number|packet.length.too.long|speak TLS/i.test(code + reason)) {
    return 'the server does not speak TLS; try http://';
  }
  const tlsAdvice = TLS_ADVICE.find(([codes]) => codes.test(code))?.[1];
  if (tlsAdvice) return `${reason}; ${tlsAdvice}`;
  if (hasAnswered && HUNG_UP.includes(code)) {
    return `the answer was cut short; check the server and any proxy in front of it${proxyNote(url)}`;
  }
  if (url.startsWith('http:') && HUNG_UP.includes(code)) {
    return `the server hung up; if it has TLS on, use https://${proxyNote(url)}`;
  }
  return `${reason}; check the URL, and that the bridge is running${proxyNote(url)}`;
}

/**
 * A clause for an error message if a proxy variable is set. We cannot know whether the runtime used
 * it.
 */
export function proxyNote(url: string): string {
  const name = Object.keys(process.env).find(
    (each) => /^(?:https?|all)_proxy$/i.test(each) && process.env[each],
  );
  if (!name || isLocalUrl(url)) return '';
  return `; ${name} is set and may matter (Node uses a proxy only with NODE_USE_ENV_PROXY=1, from 22.21 on, except in 23 to 24.4)`;
}
