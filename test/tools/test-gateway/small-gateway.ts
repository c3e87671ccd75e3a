// A gateway of a few lines. It is sound, unless `faults` says otherwise.
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { Gateway } from '../../../src/tools/test-gateway/gateway.js';
import { GatewayTest } from '../../../src/tools/test-gateway/steps.js';
import { TestTokens } from '../../../src/tools/test-gateway/tokens.js';
import { ca } from '../../support/certificates.js';
import { freePort, request } from '../../support/http.js';
import { cli } from '../../support/processes.js';
import { httpServer, mockAndBridge } from '../../support/setup.js';

export const ISS = 'spiffe://example.org';

/**
 * `cache` gets the keys that were just fetched and those that were used last, and gives those to use.
 * `isExempt` admits a request unchecked, and `intercept` may answer in the gateway's place.
 */
export function smallGateway(jwksUrl, faults = {}) {
  const {
    cache = (fetched) => fetched,
    isExempt,
    intercept,
    rules,
    issOf = ({ iss }) => iss,
  } = faults;
  const { page = (sub) => `hello, ${sub}`, iss = ISS } = faults;
  let keys = [];
  async function judge(token) {
    const { status, body } = await request(jwksUrl, { ca }).catch(() => ({}));
    if (isExempt?.({ token, isOutage: status === 503 })) return 'spiffe://example.org/workload';
    if (status !== 200) throw new Error('no keys');
    keys = cache(JSON.parse(body).keys, keys);
    const { payload } = await jwtVerify(token, createLocalJWKSet({ keys }), {
      audience: 'api',
      ...rules,
    });
    if (issOf(payload) !== iss) throw new Error('wrong iss');
    return payload.sub;
  }
  return httpServer((request, response) => {
    if (intercept?.(request, response)) return;
    judge(request.headers.authorization?.slice('Bearer '.length)).then(
      (sub) => response.end(page(sub, request.headers)),
      () => response.writeHead(401).end(),
    );
  });
}

export const algOf = (token) => token && decodeProtectedHeader(token).alg;
export const claimsOf = (token) => (token ? decodeJwt(token) : {});

/** Runs the command against such a gateway. `objections` has each step that is not ok. */
export async function testGateway(faults, flags = [], { scheme = 'http', env } = {}) {
  const listen = `127.0.0.1:${await freePort()}`;
  const url = await smallGateway(`${scheme}://${listen}/jwks.json`, faults);
  const usual = ['--audience', 'api', '--listen', listen, '--alg', 'ES256', '--wait-secs', '1'];
  const result = await cli(['test-gateway', url, '--json', ...usual, ...flags], { env });
  const { ok, steps } = JSON.parse(result.stdout);
  const objections = steps.filter(({ status }) => status !== 'ok');
  const summary = objections.map(({ name, status }) => `${status} ${name}`);
  return { ...result, ok, steps, objections, summary, listen };
}

/** The steps alone, with no process to start. It gives those that are not ok. */
export async function objectionsTo(faults) {
  const { mock, bridge } = await mockAndBridge({ 'max-fetches-per-sec': 100_000 });
  const url = new URL(await smallGateway(`${bridge.url}/jwks.json`, faults));
  const tokens = new TestTokens(ISS, 'api', 'ES256', 300);
  const objections = [];
  for await (const step of new GatewayTest(new Gateway(url, 1, () => {}), tokens, mock).run(''))
    if (step.status !== 'ok') objections.push(step);
  return objections;
}
