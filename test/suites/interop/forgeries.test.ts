// A real Basil's token passes every recipe, and nothing that `basil mint-jwt` signs does.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';
import { ca, writeCertificate } from '../../support/certificates.js';
import { gatewayAt, recipe } from '../../support/gateways.js';
import { freePort, request } from '../../support/http.js';
import { mustRun, ROOT } from '../../support/processes.js';
import { serveProcess, tempDir, tempFile } from '../../support/setup.js';
import { mintForgeries } from '../live/forgeries.js';
import { labelsFor, startStack } from '../live/stack.js';
import {
  apacheWith,
  goOidc,
  library,
  STACKS,
  startSpring,
  UNGUARDED,
  verifierAt,
} from './stacks.js';

const SPIFFE_ID = 'spiffe://example.org';
const ISSUER_URL = `https://127.0.0.1:${await freePort()}`;

/** With a client that also sends the headers in which Apache's modules put a claim. */
const apache = (module, changes) => async (socket, context, iss) => {
  const names = ['OAUTH2_CLAIM_iss', 'OIDC_CLAIM_iss', 'OIDC-CLAIM-iss', 'Remote-User', 'iss'];
  const headers = Object.fromEntries(names.map((name) => [name, iss]));
  return gatewayAt(await apacheWith(module, changes)(socket, context, iss), headers);
};

async function buildUnguardedGo(name = 'go-oidc') {
  const cwd = tempDir();
  cpSync(`${ROOT}config/verifiers/${name}`, cwd, { recursive: true });
  writeFileSync(join(cwd, 'main.go'), recipe(`verifiers/${name}/main.go`, UNGUARDED[name]));
  await mustRun('go', ['build', '-buildvcs=false', '-o', 'verify', '.'], { cwd });
  return join(cwd, 'verify');
}

/** For a client that is given the issuer's URL alone. */
const stock = (start) => async (socket, _context, issuer, stack) => {
  const tls = writeCertificate(tempDir());
  await serveProcess(socket, {}, { listen: new URL(issuer).host, issuer, tls });
  return start(issuer, stack);
};

const stockGo = (program, issuer) =>
  verifierAt(issuer, [program], { SSL_CERT_FILE: tempFile(ca, 'ca.pem') }, issuer);

async function stockSpring(issuer) {
  const store = join(tempDir(), 'trusted.p12');
  const flags = ['-file', tempFile(ca, 'ca.pem'), '-keystore', store, '-storepass', 'public'];
  await mustRun('keytool', ['-importcert', '-noprompt', ...flags]);
  return startSpring('discovery.properties', { 'https://keys.example.org': issuer }, [
    `-Djavax.net.ssl.trustStore=${store}`,
    '-Djavax.net.ssl.trustStorePassword=public',
  ]);
}

async function openBao(issuer, { askBao }) {
  await askBao('POST', 'sys/auth/jwt', { type: 'jwt' });
  const config = { oidc_discovery_url: issuer, oidc_discovery_ca_pem: ca, bound_issuer: issuer };
  await askBao('POST', 'auth/jwt/config', config);
  // It takes any sub, so that only iss can stop a forgery.
  const role = { role_type: 'jwt', user_claim: 'sub', bound_audiences: 'api' };
  await askBao('POST', 'auth/jwt/role/any', role);
  return (jwt) =>
    askBao('POST', 'auth/jwt/login', { role: 'any', jwt }).then(
      () => true,
      (error) => (/error validating token/.test(error.message) ? false : Promise.reject(error)),
    );
}

const RECIPES = {
  ...STACKS,
  Apache: apache('oauth2'),
  'Apache with mod_auth_openidc': apache('auth_openidc'),
};
const STOCK_CLIENTS = {
  'stock go-oidc': stock((issuer) => stockGo(`${ROOT}.cache/verify-go`, issuer)),
  'stock Spring': stock(stockSpring),
  "OpenBao's JWT auth": stock(openBao),
};

const CONTROLS = {
  Apache: apache('oauth2', UNGUARDED.oauth2),
  'Apache with mod_auth_openidc': apache('auth_openidc', UNGUARDED.auth_openidc),
  'go-oidc': async (...args) => goOidc(await buildUnguardedGo())(...args),
  'golang-jwt': async (...args) => library(await buildUnguardedGo('golang-jwt'))(...args),
};
const STOCK_CONTROLS = {
  'stock go-oidc': stock(async (issuer) => stockGo(await buildUnguardedGo(), issuer)),
};

describe.each([
  ['a SPIFFE ID', SPIFFE_ID, RECIPES, CONTROLS],
  ['a URL', ISSUER_URL, { ...RECIPES, ...STOCK_CLIENTS }, { ...CONTROLS, ...STOCK_CONTROLS }],
])('with %s as iss', (shape, iss, recipes, controls) => {
  let [stack, family] = [];
  beforeAll(async () => {
    stack = await startStack([{ name: 'signer', alg: 'ES256', labels: labelsFor(iss) }]);
  });
  afterAll(() => stack?.stop());

  /** Gives the added claims of each forgery that gets in. */
  async function admittedBy(start, context) {
    const accepts = await start(stack.socket, context, iss, stack);
    // Tokens live for 300 s, which a busy machine may outlast.
    if (!family || decodeJwt(family.genuine[0]).exp - Date.now() / 1000 < 100) {
      family = await mintForgeries(stack, iss);
    }
    const admitted = [];
    expect(await accepts(family.genuine[0])).toBe(true);
    for (const { added, token } of family.forgeries) if (await accepts(token)) admitted.push(added);
    for (const token of family.genuine) expect(await accepts(token)).toBe(true);
    return admitted;
  }

  test.for(Object.entries(recipes))('%s admits no forgery', async ([, start], context) => {
    expect(await admittedBy(start, context)).toEqual([]);
  });

  test.for(Object.entries(controls))(
    'the control: %s without its guard admits some',
    async ([name, start], context) => {
      const admitted = await admittedBy(start, context);
      expect(admitted).not.toEqual([]);
      expect(admitted).not.toContain('{}');
      const counts = `${admitted.length} of ${family.forgeries.length}`;
      process.stdout.write(`${name} without its guard, ${shape} as iss: admits ${counts}\n`);
    },
  );

  test.for([
    ['oauth2', 'OAUTH2_CLAIM_sub', iss],
    ['auth_openidc', 'OIDC_CLAIM_sub', 'spiffe://example.org/web'],
  ])(
    'mod_%s names the caller in %s, and a client cannot',
    async ([module, name, user], context) => {
      const echo = `Header set x-seen "expr=%{REMOTE_USER} %{reqenv:${name}} %{req:${name}}"
      <Location />`;
      const url = await apacheWith(module, { '<Location />': echo })(stack.socket, context, iss);
      const authorization = `Bearer ${await fetchJwtSvid(stack.socket, 'api')}`;
      const { headers } = await request(url, { headers: { authorization, [name]: 'admin' } });
      expect(headers['x-seen']).toBe(`${user} spiffe://example.org/web spiffe://example.org/web`);
      // mod_auth_openidc waves an OPTIONS request past the first of its rules.
      expect((await request(url, { method: 'OPTIONS' })).status).toBeGreaterThanOrEqual(400);
    },
  );
});

test("a key's name cannot hold the slash that apache-openidc.conf demands of iss", async () => {
  const started = startStack([{ name: 'a/b', alg: 'ES256' }]).then((stack) => stack.stop());
  await expect(started).rejects.toThrow(/a\/b.*name|name.*a\/b/);
});
