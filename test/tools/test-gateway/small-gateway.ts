// A gateway of a few lines. It is sound, unless `faults` says otherwise.
import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose';
import { vi } from 'vitest';
import { FIXES } from '../../../src/tools/test-gateway/fixes.js';
import { Gateway } from '../../../src/tools/test-gateway/gateway.js';
import { parseRequest } from '../../../src/tools/test-gateway/request.js';
import { GatewayTest } from '../../../src/tools/test-gateway/steps.js';
import { TestTokens } from '../../../src/tools/test-gateway/tokens.js';
import { ca } from '../../support/certificates.js';
import { freePort, request } from '../../support/http.js';
import { cli } from '../../support/processes.js';
import { httpServer, mockAndBridge } from '../../support/setup.js';

export const ISS = 'spiffe://example.org';
export const SUB = `${ISS}/workload`;

/** The flags that leave only these steps, and `genuine`. */
export const only = (...names) =>
  Object.keys(FIXES).flatMap((name) => (names.includes(name) ? [] : ['--skip', name]));

/**
 * `cache` gets the keys that were just fetched and those that were used last, and gives those to use.
 * `isExempt` admits a request unchecked, and `intercept` may answer in the gateway's place.
 * `trusts` passes a token with a bad signature, and `callerOf` picks the caller, or none to refuse.
 */
export function smallGateway(fetchKeys, faults = {}) {
  const {
    cache = (fetched) => fetched,
    isExempt,
    intercept,
    rules,
    issOf = ({ iss }) => iss,
    trusts,
    callerOf = (sub) => sub,
    tokenOf = (headers) => headers.authorization?.slice('Bearer '.length),
  } = faults;
  const { page = (sub) => `hello, ${sub}`, iss = ISS } = faults;
  let keys = [];
  async function judge(token) {
    const { status, body } = await fetchKeys().catch(() => ({}));
    if (isExempt?.({ token, isOutage: status === 503 })) return SUB;
    if (status !== 200) throw new Error('no keys');
    keys = cache(JSON.parse(body).keys, keys);
    if (await trusts?.(token, keys)) return SUB;
    const { payload } = await jwtVerify(token, createLocalJWKSet({ keys }), {
      audience: 'api',
      ...rules,
    });
    if (issOf(payload) !== iss) throw new Error('wrong iss');
    return payload.sub;
  }
  return httpServer(async (request, response) => {
    if (intercept?.(request, response)) return;
    const { headers } = request;
    const caller = callerOf(await judge(tokenOf(headers)).catch(() => undefined), headers);
    if (caller) response.end(page(caller, headers));
    else response.writeHead(401).end();
  });
}

export const claimsOf = (token) => (token?.includes('.') ? decodeJwt(token) : {});

/** Runs the command against such a gateway. `objections` has each step that is not ok. */
export async function testGateway(faults, flags = [], { scheme = 'http', ...options } = {}) {
  const listen = `127.0.0.1:${await freePort()}`;
  const url = await smallGateway(() => request(`${scheme}://${listen}/jwks.json`, { ca }), faults);
  const usual = ['--audience', 'api', '--listen', listen, '--alg', 'ES256', '--wait-secs', '1'];
  const result = await cli(['test-gateway', url, '--json', ...usual, ...flags], options);
  const { ok, steps } = JSON.parse(result.stdout);
  const objections = steps.filter(({ status }) => status !== 'ok');
  const summary = objections.map(({ name, status }) => `${status} ${name}`);
  return { ...result, ok, steps, objections, summary, listen };
}

/** The steps alone, with no process to start. With `step`, or a list of steps, the others are skipped. */
export async function stepsWith(faults, { step, alg = 'ES256', flags = {} } = {}) {
  const { mock, bridge } = await mockAndBridge();
  const keysUrl = `${bridge.url}/jwks.json`;
  // To save time, it asks the bridge again only after the steps have changed the mock.
  const changes = ['setBundles', 'setFault'].map((name) => vi.spyOn(mock, name).mock);
  const answers = {};
  function fetchKeys() {
    const version = changes.map(({ calls }) => calls.length).join();
    answers[version] ??= request(keysUrl);
    return answers[version];
  }
  const url = new URL(await smallGateway(fetchKeys, faults));
  const gateway = new Gateway(url, parseRequest(flags), 1, () => {});
  const tokens = new TestTokens({ iss: ISS, sub: SUB, audience: 'api', alg, lifetimeSecs: 300 });
  const skip = step ? Object.keys(FIXES).filter((name) => ![step].flat().includes(name)) : [];
  const steps = {};
  for await (const each of new GatewayTest(gateway, tokens, mock).run({ keysUrl, skip }))
    steps[each.name] = each;
  return steps;
}

export const resultOf = async (step, faults, options) =>
  (await stepsWith(faults, { ...options, step }))[step];

export const objectionsTo = async (faults) =>
  Object.values(await stepsWith(faults)).filter(({ status }) => status !== 'ok');
