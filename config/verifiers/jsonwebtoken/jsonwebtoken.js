// Verifies Basil's JWT-SVIDs with jsonwebtoken and jwks-rsa.
// Usage: node jsonwebtoken.js JWKS_URL SPIFFE_ISSUER AUDIENCE, one token a line on standard input.
import { createInterface } from 'node:readline';
import jwt from 'jsonwebtoken';
import jwksRsa from 'jwks-rsa';

const [jwksUri, issuer, audience] = process.argv.slice(2);

// It caches each key by its kid, and fetches for every kid that it does not know.
const keys = jwksRsa({ jwksUri, cacheMaxAge: 5000, timeout: 5000 });

for await (const token of createInterface({ input: process.stdin })) {
  try {
    const key = await keys.getSigningKey(jwt.decode(token, { complete: true })?.header.kid);
    const algorithms = ['RS256', 'ES256', 'ES384'];
    // Basil's clock may differ from ours by clockTolerance seconds.
    const rules = { algorithms, issuer, audience, clockTolerance: 60 };
    const claims = jwt.verify(token, key.getPublicKey(), rules);
    if (claims.exp === undefined) throw new Error('the token never expires');
    console.log('accepted', claims.sub);
  } catch (error) {
    console.log('rejected', JSON.stringify(error.message));
  }
}
