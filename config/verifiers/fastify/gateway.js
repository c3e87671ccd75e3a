// Fastify with our createVerifier. Do not use get-jwks, which goes on trusting a dropped key.
import { createVerifier } from 'basil-jwks-bridge/verify';
import Fastify from 'fastify';

const { verify } = createVerifier({
  url: 'http://127.0.0.1:8210/jwks.json',
  iss: 'spiffe://example.org',
  audience: 'api',
  allow: ['spiffe://example.org/*'],
});

const app = Fastify();
app.decorateRequest('caller', '');
app.addHook('onRequest', async (request, reply) => {
  const token = request.headers.authorization?.replace(/^bearer +/i, '') ?? '';
  try {
    request.caller = (await verify(token)).sub;
  } catch ({ code }) {
    if (code === 'keys_unavailable') return reply.code(503).send();
    if (code === 'not_allowed') return reply.code(403).send();
    return reply.code(401).header('www-authenticate', 'Bearer error="invalid_token"').send();
  }
});
app.get('*', async (request) => `hello, ${request.caller}\n`);

await app.listen({ host: '127.0.0.1', port: 8000 });
