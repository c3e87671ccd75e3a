import type { CryptoKey, ProtectedHeaderParameters as Header, JWK } from 'jose';
import * as errors from 'jose/errors';
import { createLocalJWKSet } from 'jose/jwks/local';
import { compactVerify } from 'jose/jws/compact/verify';
import { printable, quote } from '../common/errors/quote.js';
import { messageOf } from '../common/errors/system-errors.js';
import { isObject, type JsonObject } from '../common/parse/json.js';
import { ALGORITHMS } from '../common/spiffe/issuer.js';
import { VerifyError } from './errors.js';
import { readHeader } from './token.js';
import { type VerifiedToken, VerifiedTokens } from './verified-tokens.js';

/**
 * The keys of one JWKS. The cache of verified tokens lives here, so it is dropped with the keys.
 */
export class KeySet {
  readonly #findKey: (header: Header) => Promise<CryptoKey>;
  readonly #verified = new VerifiedTokens();

  constructor(keys: readonly unknown[]) {
    this.#findKey = createLocalJWKSet({ keys: keys.filter(isObject).map(toJwk) });
  }

  findVerified(token: string): VerifiedToken | undefined {
    return this.#verified.find(token);
  }

  /** Throws unless one of the keys signed the token. With no `kid`, each that fits is tried. */
  async verifySignature(token: string, header: Header = readHeader(token)): Promise<VerifiedToken> {
    for (const key of await this.#candidatesFor(header)) {
      try {
        await compactVerify(token, key);
        return this.#verified.add(token);
      } catch (error) {
        if (!(error instanceof errors.JWSSignatureVerificationFailed))
          throw toVerifyError(error, header);
      }
    }
    const message =
      header.kid === undefined
        ? 'it has no kid, and no published key fits its signature'
        : 'the signature is wrong: the token was cut short, altered or forged';
    throw new VerifyError('signature', message);
  }

  async hasUsableKey(): Promise<boolean> {
    const found = ALGORITHMS.map((alg) => this.#candidatesFor({ alg }).catch(() => []));
    return (await Promise.all(found)).flat().some(isStrong);
  }

  async #candidatesFor(header: Header): Promise<CryptoKey[]> {
    try {
      return [await this.#findKey(header)];
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw toVerifyError(error, header);
      const keys: CryptoKey[] = [];
      for await (const key of error) if (isStrong(key)) keys.push(key);
      return keys;
    }
  }
}

// RFC 7518 §3.3. jose imports a weaker key, and refuses it only when it is used.
function isStrong({ algorithm }: CryptoKey): boolean {
  return !('modulusLength' in algorithm) || Number(algorithm.modulusLength) >= 2048;
}

function toJwk(key: JsonObject): JWK {
  // jose copies the set by recursion, and no member that it reads is deeper than a list of names.
  const isFlat = (value: unknown): boolean =>
    [value].flat().every((each) => typeof each !== 'object');
  const members = Object.entries(key).map(([name, value]) => [name, isFlat(value) ? value : null]);
  // A SPIFFE bundle marks its keys for tokens "jwt-svid", where jose wants "sig".
  return { ...Object.fromEntries(members), ...(key.use === 'jwt-svid' && { use: 'sig' }) };
}

function toVerifyError(cause: unknown, { alg, kid }: Header): VerifyError {
  if (cause instanceof errors.JWKSNoMatchingKey) {
    const missing =
      kid === undefined
        ? `no ${alg} key is published`
        : `no published ${alg} key has the kid ${quote(kid)}`;
    const message = `${missing}: its key is outside the grace window, or it is from another issuer`;
    return new VerifyError('unknown_kid', message, { cause });
  }
  const reason = printable(messageOf(cause));
  return cause instanceof errors.JWSInvalid || cause instanceof errors.JOSENotSupported
    ? new VerifyError('malformed', `it is not a valid JWT: ${reason}`, { cause })
    : new VerifyError('keys_unavailable', `the published key cannot be used: ${reason}`, { cause });
}
