import { base64url, type JWTPayload } from 'jose';
import { trustDomainOf } from '../../common/spiffe/id.js';
import type { Algorithm } from '../../common/spiffe/issuer.js';
import { Issuer } from '../../mock/issuer.js';

/** Tokens that a gateway must reject, by what a report calls them. Undefined sends no token. */
export type BadTokens = Record<string, string | undefined>;

// `basil mint-jwt` writes the name of the issuer key as `iss`.
const KEY_NAME = 'signer';
const LOOK_ALIKES_OF_ISS = ['ISS', 'Iss', 'iſs', 'ıss', 'ｉｓｓ', ' iss', 'iss ', 'iss_', 'iss\0'];
const EXPIRED_SECS_AGO = 600;

/** Makes the good and the bad tokens of one run. All of them name the same caller. */
export class TestTokens {
  readonly issuer: Issuer;
  readonly sub: string;
  readonly #unpublished: Issuer;

  constructor(
    readonly iss: string,
    readonly audience: string,
    alg: Algorithm,
    private readonly lifetimeSecs: number,
  ) {
    const trustDomain = trustDomainOf(iss) ?? 'example.org';
    this.sub = `spiffe://${trustDomain}/workload`;
    this.issuer = new Issuer(trustDomain, alg, 1, iss);
    this.#unpublished = new Issuer(trustDomain, alg, 1, iss);
  }

  genuine(): Promise<string> {
    return this.issuer.sign(this.#claims());
  }

  withUnknownKey(): Promise<string> {
    return this.#unpublished.sign(this.#claims());
  }

  async withBadSignature(): Promise<BadTokens> {
    const [header, claims] = (await this.genuine()).split('.');
    const [, , otherSignature] = (await this.genuine()).split('.');
    return {
      "another token's signature": `${header}.${claims}.${otherSignature}`,
      'a key that was never published': await this.withUnknownKey(),
      'the algorithm none': `${base64url.encode('{"alg":"none","typ":"JWT"}')}.${claims}.`,
    };
  }

  async withBadAudience(): Promise<BadTokens> {
    const aud = `${this.audience}-other`;
    return { [`the audience ${aud}`]: await this.issuer.sign({ ...this.#claims(), aud }) };
  }

  async expired(): Promise<BadTokens> {
    const exp = Math.floor(Date.now() / 1000) - EXPIRED_SECS_AGO;
    const token = await this.issuer.sign({ ...this.#claims(), iat: exp - 300, exp });
    return { [`a token that expired ${EXPIRED_SECS_AGO} s ago`]: token };
  }

  /** As `basil mint-jwt` signs it, with the claims sorted by name. */
  forge(added: JWTPayload): Promise<string> {
    const claims = Object.entries({ ...this.#claims(), ...added, iss: KEY_NAME });
    return this.issuer.sign(Object.fromEntries(claims.sort(([a], [b]) => (a < b ? -1 : 1))));
  }

  async forged(): Promise<BadTokens> {
    const tokens: BadTokens = { [`the iss "${KEY_NAME}"`]: await this.forge({}) };
    for (const added of lookAlikesOf(this.iss))
      tokens[`a forgery with ${JSON.stringify(added)}`] = await this.forge(added);
    return tokens;
  }

  #claims(): JWTPayload {
    return this.issuer.claimsFor(this.sub, this.audience, this.lifetimeSecs);
  }
}

/** Claims that a forger may add, and that some verifier takes for the real `iss`. */
function lookAlikesOf(iss: string): JWTPayload[] {
  // Apache matches "name:value" as one text, so "iss:spiffe" with "//example.org" fits its rule.
  const splitRules = [...iss.matchAll(/[:.]/g)].map(({ index }) => [
    `iss:${iss.slice(0, index)}`,
    iss.slice(index + 1),
  ]);
  const pairs = [...LOOK_ALIKES_OF_ISS.map((name) => [name, iss]), ...splitRules];
  const claims = pairs.flatMap(([name = '', value]) => [{ [name]: value }, { [name]: [value] }]);
  return [...claims, { z: { iss } }];
}
