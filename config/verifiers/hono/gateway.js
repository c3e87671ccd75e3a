// Hono's jwk middleware. It fetches the keys for every request, so run the bridge nearby.
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { jwk } from 'hono/jwk';

const app = new Hono();
app.use(
  jwk({
    jwks_uri: 'http://127.0.0.1:8210/jwks.json',
    alg: ['RS256', 'ES256', 'ES384'],
    verification: {
      iss: 'spiffe://example.org', // without this, any workload can pass for any other
      aud: 'api',
      iat: false, // otherwise new tokens fail while Basil's clock is ahead of ours
    },
  }),
);
app.get('*', (c) => c.text(`hello, ${c.get('jwtPayload').sub}\n`));

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 8000 });
