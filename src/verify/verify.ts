import { ConfigError } from '../config/config-error.js';
import { requireHttpUrl } from '../config/urls.js';
import { parseNamed, parseTrustDomain } from '../config/values.js';
import { keysOf } from '../keys/check-bundle.js';
import { acceptToken, type JwtSvidClaims } from './claims.js';
import { locateKeySet } from './locate.js';
import { keyFinderOf, readHeader } from './signature.js';

export interface VerifyOptions {
  /** The issuer (discovery is followed) or the JWKS itself. */
  url: string | URL;
  audience: string;
  /** If given, `sub` must be in this trust domain. */
  trustDomain?: string;
  /** If given, `iss` must be exactly this. Otherwise it is absent, a SPIFFE ID or an http(s) URL. */
  iss?: string;
}

/** Verifies a JWT-SVID against the keys that `url` has now; nothing is cached. */
export async function verifyJwtSvid(token: string, options: VerifyOptions): Promise<JwtSvidClaims> {
  const url = requireHttpUrl(String(options.url));
  const { audience, iss } = options;
  if (!isFilledIn(audience)) {
    throw new ConfigError('the audience is empty; give the name that tokens are minted for');
  }
  if (iss !== undefined && !isFilledIn(iss)) {
    throw new ConfigError("the expected iss is empty; give the issuer key's spiffe_id label");
  }
  const trustDomain = parseNamed('the trust domain', options.trustDomain, parseTrustDomain);
  readHeader(token);

  const findKey = keyFinderOf(keysOf((await locateKeySet(url)).json) ?? []);
  return acceptToken(token, findKey, { audience, trustDomain, iss });
}

function isFilledIn(option: unknown): boolean {
  return typeof option === 'string' && option !== '';
}
