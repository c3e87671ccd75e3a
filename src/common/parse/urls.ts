import { BadValue, parseNamed, parseText } from './values.js';

export function parseHttpUrl(text: unknown): URL {
  const url = typeof text === 'string' && URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'https:' && url?.protocol !== 'http:') {
    throw new BadValue('write an http or https URL, such as "https://keys.example.org"');
  }
  if (url.username || url.password) throw new BadValue('remove the user name and password');
  return url;
}

export function isHttpUrl(text: unknown): text is string {
  try {
    return Boolean(parseHttpUrl(text));
  } catch {
    return false;
  }
}

export function requireHttpUrl(text: string): URL {
  return parseNamed('the url', text, parseHttpUrl);
}

/** Without its query and trailing slashes, so that a route can be appended. */
export function baseOf(url: URL): string {
  return (url.origin + url.pathname).replace(/\/+$/, '');
}

/** Without the brackets of an IPv6 address. */
export function hostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, '');
}

// Link-local addresses, and the cloud metadata hosts outside that range.
const METADATA_HOST =
  /^(?:169\.254\.\d+\.\d+|\[fe[89ab][0-9a-f]:.*|100\.100\.100\.200|metadata\.google\.internal\.?)$/;

/** Normalises the issuer as Basil does, since verifiers compare it letter by letter. */
export function parseIssuer(value: unknown): string | undefined {
  const text = parseText(value).trim();
  if (text === '') return undefined;
  const url = parseHttpUrl(text);
  // `hash` and `search` are empty for a lone "#" or "?".
  if (url.href.includes('#')) throw new BadValue('remove the fragment (from "#" on)');
  if (url.href.includes('?')) throw new BadValue('remove the query (from "?" on)');
  if (METADATA_HOST.test(url.hostname)) {
    throw new BadValue(
      'that is a link-local or cloud-metadata host; write the address at which verifiers reach the bridge',
    );
  }
  return baseOf(url);
}
