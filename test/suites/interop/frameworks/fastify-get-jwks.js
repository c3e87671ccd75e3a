// Fastify with get-jwks, which is not safe. test-gateway must object to it.
import fastifyJwt from '@fastify/jwt';
import Fastify from 'fastify';
import buildGetJwks from 'get-jwks';

const getJwks = buildGetJwks({ ttl: 1000, jwksPath: '/jwks.json' });
const app = Fastify().register(fastifyJwt, {
  decode: { complete: true },
  secret: (_request, { header: { kid, alg } }) =>
    getJwks.getPublicKey({ kid, alg, domain: 'http://127.0.0.1:8210' }),
  verify: { allowedIss: 'spiffe://example.org', allowedAud: 'api' },
});
app.addHook('onRequest', (request) => request.jwtVerify());
app.get('*', async (request) => `hello, ${request.user.sub}\n`);

await app.listen({ host: '127.0.0.1', port: 8000 });
