// `test-gateway` on every recipe that speaks HTTP.
import { expect, test } from 'vitest';
import { recipe, startGatewayJs, startNodeGateway } from '../../support/gateways.js';
import { PROXIES } from './proxies.js';
import { startSpring } from './stacks.js';
import { testGateway, testSite } from './tested-gateway.js';

const framework = (name) => (bridge) =>
  startNodeGateway(recipe(`verifiers/${name}/gateway.js`), bridge);
const spring = async (bridge) =>
  (await startSpring('application.properties', { 'http://127.0.0.1:8210': bridge })).url;

const PROGRAMS = {
  'gateway.js': (bridge) => startGatewayJs(`${bridge}/jwks.json`),
  Hono: framework('hono'),
  Express: framework('express'),
  Fastify: framework('fastify'),
  Spring: spring,
};
// The manual's table gives these a second or two in which they reject a new key.
const WITH_COOLDOWN = ['Envoy', 'gateway.js', 'Express'];

test.for([...PROXIES, 'Envoy', 'Apache', ...Object.keys(PROGRAMS)])(
  '%s passes, and fails closed',
  async (name, context) => {
    const result = await (PROGRAMS[name] ? testGateway(PROGRAMS[name]) : testSite(name, context));
    process.stdout.write(`${name}: ${result['new-key']}; ${result['dropped-key']}\n`);
    const isExpected = (each) => each === 'warn new-key' && WITH_COOLDOWN.includes(name);
    expect(
      result.objections.filter((each) => !isExpected(each)),
      JSON.stringify(result),
    ).toEqual([]);
    expect(result.outage).toContain('good ones were rejected');
  },
);

test('mod_auth_openidc draws objections only for its long cache', async (context) => {
  const result = await testSite('Apache with mod_auth_openidc', context, { waitSecs: 3 });
  expect(result.objections, JSON.stringify(result)).toEqual(['fail dropped-key', 'warn outage']);
});
