// Verifies Basil's JWT-SVIDs with jose.
// Usage: node jose.js JWKS_URL SPIFFE_ISSUER AUDIENCE, with one token a line on standard input.
import { createInterface } from 'node:readline';
import { createRemoteJWKSet, jwtVerify } from 'jose';

const [jwksUrl, issuer, audience] = process.argv.slice(2);

// An unknown kid causes a refetch, but not within cooldownDuration (by default 30 s) of the last.
const keys = createRemoteJWKSet(new URL(jwksUrl), { cacheMaxAge: 5000, cooldownDuration: 1000 });

for await (const token of createInterface({ input: process.stdin })) {
  try {
    const { payload } = await jwtVerify(token, keys, {
      algorithms: ['RS256', 'ES256', 'ES384'],
      issuer,
      audience,
      clockTolerance: 60, // seconds by which Basil's clock may differ from ours
      requiredClaims: ['exp', 'sub'],
    });
    console.log('accepted', payload.sub);
  } catch (error) {
    console.log('rejected', JSON.stringify(error.message));
  }
}
