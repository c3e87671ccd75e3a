// Each gateway's recipe inside a busy config, judged by what reaches the service.
import { describe, expect, test } from 'vitest';
import { request } from '../../support/http.js';
import { blocksOf, readPage } from '../../support/pages.js';
import { BUSY_SITES, TRAILER_FAULTS } from './busy-sites.js';
import * as faults from './faults.js';
import { EXT_AUTHZ, kindOf, NEWEST, PROXIES } from './proxies.js';
import { bearer, GATEWAYS, startSite } from './site.js';

const { WEB, send } = faults;

const IN_ANY_PROTOCOL = [
  faults.refusesGoodToken,
  faults.admitsWithoutToken,
  faults.outvotesStricterRule,
  faults.sharesPages,
  faults.takesNameFromHeader,
  faults.takesNameOnPublicRoute,
  faults.takesNameFromTrailer,
  faults.takesNameFromHttp2Trailer,
  faults.dropsName,
  faults.passesUncheckedToken,
];
const WITH_ROUTES = [faults.passesOverrides, faults.takesTargetFromClient];
const IN_HTTP = [
  faults.tunnelsWithoutToken,
  faults.offersH2c,
  faults.dropsWebSocket,
  faults.refusesLongQuery,
  faults.refusesLongHeaders,
  faults.refusesRawBytes,
  faults.losesBody,
];

describe.each(GATEWAYS)('%s', (name) => {
  const { protocols, known: knownInAll = {}, knownInNewest } = BUSY_SITES[kindOf(name)];
  const known = (NEWEST.includes(name) && knownInNewest) || knownInAll;
  test.for(['HTTP', ...Object.keys(protocols)])(
    'has no fault before a service that speaks %s',
    async (protocol, context) => {
      const site = await startSite(name, context, { protocol });
      for (const fault of [
        ...IN_ANY_PROTOCOL,
        ...(protocol === 'HTTP' ? IN_HTTP : []),
        ...(PROXIES.includes(kindOf(name)) ? WITH_ROUTES : []),
      ]) {
        const found = expect.soft(await fault(site), fault.name);
        (known[protocol]?.includes(fault) ? found.not : found).toEqual([]);
      }
    },
  );

  test.for(['down', 'without keys'])(
    'stays shut while its checker is %s',
    async (state, context) => {
      const site = await startSite(name, context, { state });
      const [found, { status }] = await Promise.all([
        faults.opensInOutage(site),
        request(site.url, { headers: { host: 'app.example.org', authorization: site.web } }),
      ]);
      expect(found).toEqual([]);
      // A 401 would tell the caller that its token is at fault.
      if (PROXIES.includes(kindOf(name))) expect(status).toBeGreaterThanOrEqual(500);
    },
  );
});

describe.each(Object.entries(BUSY_SITES))('%s', (name, { controls }) => {
  test.for(
    controls.map(([fault, change, protocol]) => [
      fault.name,
      Object.keys(change)[0].trim().split('\n')[0],
      { fault, change, protocol },
    ]),
  )('the control: it %s after a change to %s', async ([, , { fault, ...options }], context) => {
    const state = fault === faults.opensInOutage ? 'down' : 'up';
    const site = await startSite(name, context, { state, ...options });
    // A change that breaks the whole config would prove nothing about the guard.
    if (state === 'up') {
      expect((await send(site, '/good', ['Authorization', site.web])).status).toBe(200);
    }
    expect(await fault(site)).not.toEqual([]);
  });
});

test.for(PROXIES)('%s tells a client what to do next, and no more', async (name, context) => {
  const site = await startSite(name, context);
  async function answerTo(...tokens) {
    const lines = tokens.flatMap((token) => ['Authorization', token]);
    const { status, headers, body, reached } = await send(site, '/', lines);
    expect(reached).toEqual([]);
    return [status, headers['www-authenticate'], String(body)];
  }
  const [status, challenge, page] = await answerTo();
  expect([status, challenge]).toEqual([401, 'Bearer realm="spiffe"']);
  for (const token of ['Bearer a.b.c', await bearer(WEB, 'another')]) {
    const rejected = [401, 'Bearer realm="spiffe", error="invalid_token"', page];
    expect(await answerTo(token)).toEqual(rejected);
  }
  // Envoy joins the two into one.
  expect((await answerTo(site.web, site.web))[0]).toBe(name === EXT_AUTHZ ? 401 : 400);
  expect((await answerTo(await bearer('spiffe://example.org/stranger')))[0]).toBe(403);
});

test.for(['HTTP', 'HTTP/2'])(
  "the page's lines keep trailers from an older HAProxy's service, which speaks %s",
  async (protocol, context) => {
    const [lines] = blocksOf(readPage('proxies.md'), 'haproxy');
    const site = await startSite('HAProxy', context, { protocol, change: { 'bind :8000': lines } });
    for (const fault of [faults.refusesGoodToken, ...TRAILER_FAULTS])
      expect(await fault(site), fault.name).toEqual([]);
  },
);
