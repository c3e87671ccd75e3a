// Clients that are given the issuer's URL and nothing else.

import { parse } from 'smol-toml';
import { describe, expect, test } from 'vitest';
import { freePort, request } from '../../support/http.js';
import { blocksOf, readPage } from '../../support/pages.js';
import { ROOT, run } from '../../support/processes.js';
import { mintAt, mockBasil, serveProcess, tempSocket } from '../../support/setup.js';
import { startSpring, verifierAt } from './stacks.js';

describe.each([
  [
    'go-oidc with no insecure option',
    (url) => verifierAt(url, [`${ROOT}.cache/verify-go`], {}, url),
  ],
  [
    'Spring with issuer-uri',
    (url) => startSpring('discovery.properties', { 'https://keys.example.org': url }),
  ],
])('%s', (_name, start) => {
  async function setUp(mockOptionsFor) {
    const listen = `127.0.0.1:${await freePort()}`;
    const issuer = `http://${listen}`;
    const mock = await mockBasil(mockOptionsFor(issuer));
    await serveProcess(mock.socket, {}, { listen, issuer });
    return { mock, accepts: await start(issuer) };
  }

  test.each(['RS256', 'ES256', 'ES384'])('accepts %s tokens whose iss is the URL', async (alg) => {
    const { mock, accepts } = await setUp((iss) => ({ alg, iss }));
    expect(await accepts(await mintAt(mock, 0))).toBe(true);
    expect(await accepts(await mintAt(mock, 2))).toBe(true);
    expect(await accepts(await mock.mint({ audience: 'another' }))).toBe(false);
    mock.rotate();
    expect(await accepts(await mintAt(mock, 0))).toBe(true);
  });

  test.each(['spiffe://example.org', 'signer'])('rejects the iss %s', async (iss) => {
    const { mock, accepts } = await setUp(() => ({ iss }));
    expect(await accepts(await mintAt(mock, 0))).toBe(false);
  });

  test('fails closed', async () => {
    const { mock, accepts } = await setUp((iss) => ({ iss }));
    const token = await mintAt(mock, 0);
    expect(await accepts(token)).toBe(true);
    mock.setFault('FAILED_PRECONDITION');
    await expect.poll(() => accepts(token, [401, 500])).toBe(false);
  });
});

const VALIDATE = `
import json, sys
from authlib.oidc.discovery import OpenIDProviderMetadata
OpenIDProviderMetadata(json.load(sys.stdin)).validate()`;

test("Authlib takes discovery with the manual's bridge.discovery, and not without", async () => {
  const blocks = blocksOf(readPage('configuration.md'), 'toml');
  const { bridge } = parse(blocks.find((text) => text.includes('[bridge.discovery]')));
  async function validate(settings) {
    const { url } = await serveProcess(tempSocket(), settings, {
      issuer: 'https://keys.example.org',
    });
    const { body } = await request(`${url}/.well-known/openid-configuration`);
    return run(`${ROOT}.cache/venv/bin/python`, ['-c', VALIDATE], { input: body });
  }
  expect(await validate(bridge)).toMatchObject({ code: 0 });
  expect((await validate({})).stderr).toContain('"authorization_endpoint" is required');
});
