// biome-ignore-all lint/suspicious/noTemplateCurlyInString: such templates are the input here
import { expect, test } from 'vitest';
import { resolveConfig } from '../../../src/bridge/config/config.js';
import { settingFindings } from '../../../src/bridge/config/findings.js';

const findingsOf = (flags) => settingFindings(resolveConfig({}, flags, {}));

test.each([
  ['https://${PUBLIC_HOST}', /template/, true],
  ['https://$HOST', /template/, true],
  ['https://a.example/$(TENANT)', /template/, true],
  ['https://{{.Values.host}}', /template/, true],
  ['https://a.example/%TENANT%', /template/, true],
  ['https://a.example/<tenant>', /template/, true],
  ['https://a.example/%host%', /template/, true],
  ['https://a.example/%(env)s', /template/, true],
  ['https://a.example/%24%7BX%7D', /template/, true],
  ['https:/basil', /has no host/, true],
  ['https://https//a.example', /nobody can connect/, true],
  ['https://8201', /nobody can connect/, true],
  ['https://224.0.0.1', /nobody can connect/, true],
  ['https:///basil', /has no host/, true],
  ['https:///a.example', /has no host/, false],
  ['https://a.example.org,https://b.example.org', /more than one URL/, true],
  ['https://a.example/ https://b.example/', /more than one URL/, true],
  ['https://https://a.example', /more than one URL/, true],
  ['https://a.example,b.example', /nobody can connect/, true],
  ['https://*.example.org', /nobody can connect/, true],
  ['https://.example.org', /nobody can connect/, true],
  ['https://keys-.example.org', /nobody can connect/, true],
  ['https://0.0.0.0:8201', /nobody can connect/, true],
  ['https://[::]', /nobody can connect/, true],
  ['https://a.example:0', /nobody can connect/, true],
  ['https://a.example/.well-known/openid-configuration', /routes/, false],
  ['https://a.example/id/jwks.json/', /routes/, false],
  ['https://a.example/trust-domains/a.org/jwks.json', /routes/, false],
  ['https://a.example/.well-known', /routes/, false],
])('the issuer %s draws an objection', (issuer, words, isFatal) => {
  const [finding, ...others] = findingsOf({ issuer });
  expect([finding.cause, Boolean(finding.isFatal), others]).toEqual([
    expect.stringMatching(words),
    isFatal,
    [],
  ]);
});

test.each([
  'https://keys.example.org/',
  ' https://Keys.Example.org.:8443/a_b/caf%C3%A9%EF%BB/@me ',
  'https://bücher.example',
  'https://my_bridge',
  'https://192.0.2.1',
  'http://[::1]:8201',
  'http://localhost:8201',
])('the issuer %s draws none', (issuer) => {
  expect(findingsOf({ issuer, 'jwks-uri': 'https://cdn.example/jwks.json' })).toEqual([]);
});

test('jwks-uri is held to the same rules, and bridge.discovery needs an issuer', () => {
  expect(findingsOf({ 'jwks-uri': 'https://${CDN}/keys', discovery: '{}' })).toMatchObject([
    { name: 'jwks-uri', isFatal: true },
    { name: 'discovery' },
  ]);
});
