// Express with express-oauth2-jwt-bearer.
import express from 'express';
import { auth } from 'express-oauth2-jwt-bearer';

const app = express();
app.use(
  auth({
    jwksUri: 'http://127.0.0.1:8210/jwks.json',
    issuer: 'spiffe://example.org', // without this, any workload can pass for any other
    audience: 'api',
    clockTolerance: 60, // seconds by which Basil's clock may differ from ours
    cooldownDuration: 1000, // by default, a new key is rejected for 30 s
    cacheMaxAge: 5000, // by default, a dropped key is accepted for 10 minutes
  }),
);
app.get('/{*path}', (request, response) => {
  response.type('text').send(`hello, ${request.auth.payload.sub}\n`);
});
// Express's own error page would show a stack trace.
app.use((error, _request, response, _next) => {
  response.set(error.headers ?? {}).sendStatus(error.status ?? 500);
});

app.listen(8000, '127.0.0.1');
