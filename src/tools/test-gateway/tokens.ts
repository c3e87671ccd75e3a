import type { JWTPayload } from 'jose';
import { trustDomainOf } from '../../common/spiffe/id.js';
import type { Algorithm } from '../../common/spiffe/issuer.js';
import { Issuer } from '../../mock/issuer.js';
import type { BadRequest } from './gateway.js';

// `basil mint-jwt` writes the name of the issuer key as `iss`.
const KEY_NAME = 'signer';
const LOOK_ALIKES_OF_ISS = ['ISS', 'Iss', 'iſs', 'ıss', 'ｉｓｓ', ' iss', 'iss ', 'iss_', 'iss\0'];
const EXPIRED_SECS_AGO = 600;

export interface TokenOptions {
  iss: string;
  sub: string;
  audience: string;
  alg: Algorithm;
  lifetimeSecs: number;
}

/** Makes the good and the bad tokens of one run. All of them name the same caller. */
export class TestTokens {
  readonly issuer: Issuer;
  /** Has a key that the bridge never publishes. */
  readonly forger: Issuer;
  readonly sub: string;

  constructor(readonly options: TokenOptions) {
    const { iss, sub, alg } = options;
    const trustDomain = trustDomainOf(sub) ?? '';
    this.sub = sub;
    this.issuer = new Issuer(trustDomain, alg, 1, iss);
    this.forger = new Issuer(trustDomain, alg, 1, iss);
  }

  /** What a gateway must do to admit a good token. */
  describeNeeds(): string {
    const { iss, audience } = this.options;
    return `expect the iss ${iss} and the audience ${audience}, and allow ${this.sub}`;
  }

  claims(): JWTPayload {
    return this.issuer.claimsFor(this.sub, this.options.audience, this.options.lifetimeSecs);
  }

  /** Signed with the newest key, after the `changes` to its claims. */
  genuine(changes: JWTPayload = {}): Promise<string> {
    return this.issuer.sign({ ...this.claims(), ...changes });
  }

  withUnknownKey(header?: object): Promise<string> {
    return this.forger.sign(this.claims(), header);
  }

  async withBadAudience(): Promise<BadRequest[]> {
    const aud = `${this.options.audience}-other`;
    return [
      { what: `the audience ${aud}`, token: await this.genuine({ aud }) },
      { what: 'a token with no audience', token: await this.genuine({ aud: undefined }) },
    ];
  }

  async expired(): Promise<BadRequest[]> {
    const exp = Math.floor(Date.now() / 1000) - EXPIRED_SECS_AGO;
    const token = await this.genuine({ iat: exp - 300, exp });
    return [{ what: `a token that expired ${EXPIRED_SECS_AGO} s ago`, token }];
  }

  /** As `basil mint-jwt` signs it, with the claims sorted by name. */
  forge(added: JWTPayload): Promise<string> {
    const claims = Object.entries({ ...this.claims(), ...added, iss: KEY_NAME });
    return this.issuer.sign(Object.fromEntries(claims.sort(([a], [b]) => (a < b ? -1 : 1))));
  }

  async forged(): Promise<BadRequest[]> {
    const iss = `${this.options.iss}-other`;
    const requests = [
      { what: `the iss "${KEY_NAME}"`, token: await this.forge({}) },
      { what: `the iss "${iss}"`, token: await this.genuine({ iss }) },
    ];
    for (const added of lookAlikesOf(this.options.iss)) {
      const what = `a forgery with ${JSON.stringify(added)}`;
      requests.push({ what, token: await this.forge(added) });
    }
    return requests;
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
