import {
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type JsonWebKey,
  type KeyObject,
  randomUUID,
} from 'node:crypto';
import { type JWTPayload, SignJWT } from 'jose';
import type { Algorithm } from '../common/spiffe/issuer.js';

const TOKEN_LIFETIME_SECS = 300;

// Node can deadlock exporting a JWK straight from a generated key, so keys are made as PEM.
const publicKeyEncoding = { type: 'spki', format: 'pem' } as const;
const privateKeyEncoding = { type: 'pkcs8', format: 'pem' } as const;

export interface Rotation {
  version: number;
  kid: string;
}

type PublicJwk = JsonWebKey & { kid: string };

interface KeyVersion extends Rotation {
  privateKey: KeyObject;
  jwk: PublicJwk;
}

/** One trust domain's signing key with its versions, named and published as Basil does it. */
export class Issuer {
  #published: KeyVersion[];
  #latest: KeyVersion;

  constructor(
    readonly trustDomain: string,
    private readonly alg: Algorithm,
    private readonly graceVersions: number,
    private readonly iss: string = `spiffe://${trustDomain}`,
  ) {
    this.#latest = generateVersion(alg, 1);
    this.#published = [this.#latest];
  }

  /** The public half of the version that signs. */
  get jwk(): PublicJwk {
    return this.#latest.jwk;
  }

  rotate(): Rotation {
    this.#latest = generateVersion(this.alg, this.#latest.version + 1);
    this.#published = [...this.#published, this.#latest].slice(-1 - this.graceVersions);
    return { version: this.#latest.version, kid: this.#latest.kid };
  }

  bundle(): Buffer {
    return Buffer.from(JSON.stringify({ keys: this.#published.map(({ jwk }) => jwk) }));
  }

  mint(spiffeId: string, audience: string): Promise<string> {
    return this.sign(this.claimsFor(spiffeId, audience));
  }

  claimsFor(sub: string, aud: string, lifetimeSecs = TOKEN_LIFETIME_SECS): JWTPayload {
    const iat = Math.floor(Date.now() / 1000);
    return { iss: this.iss, sub, aud, iat, exp: iat + lifetimeSecs, jti: randomUUID() };
  }

  sign(claims: JWTPayload, header: object = {}): Promise<string> {
    return new SignJWT(claims)
      .setProtectedHeader({ alg: this.alg, kid: this.#latest.kid, typ: 'JWT', ...header })
      .sign(this.#latest.privateKey);
  }
}

function generateVersion(alg: Algorithm, version: number): KeyVersion {
  const { publicKey, privateKey } =
    alg === 'RS256'
      ? generateKeyPairSync('rsa', { modulusLength: 2048, publicKeyEncoding, privateKeyEncoding })
      : generateKeyPairSync('ec', {
          namedCurve: alg === 'ES256' ? 'P-256' : 'P-384',
          publicKeyEncoding,
          privateKeyEncoding,
        });
  const jwk = publicJwk(alg, createPublicKey(publicKey));
  return { version, kid: jwk.kid, privateKey: createPrivateKey(privateKey), jwk };
}

/** Members sorted by name; the kid hashes the algorithm, a zero byte and the trimmed PEM. */
export function publicJwk(alg: Algorithm, key: KeyObject): PublicJwk {
  const pem = key.export(publicKeyEncoding).toString().trim();
  const kid = createHash('sha256').update(`${alg}\0${pem}`).digest('base64url');
  const { crv, e, kty, n, x, y } = key.export({ format: 'jwk' });
  return { alg, crv, e, kid, kty, n, use: 'sig', x, y };
}
