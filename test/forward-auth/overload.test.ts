import { expect, onTestFinished, test } from 'vitest';
import { LIMITS } from '../../src/common/server/limits.js';
import { loadForwardAuthConfig } from '../../src/forward-auth/config.js';
import { runForwardAuth } from '../../src/forward-auth/service.js';
import { FORWARD_AUTH_FLAGS } from '../support/forward-auth.js';
import { request } from '../support/http.js';
import { mockAndBridge } from '../support/setup.js';

test('a gate that is past its limit says so, and does not blame the keys', async () => {
  const { bridge } = await mockAndBridge();
  const config = loadForwardAuthConfig({ ...FORWARD_AUTH_FLAGS, url: bridge.url });
  const logged = {};
  const log = (_level, msg, fields) => Object.assign(logged, { [msg]: fields });

  // The gate copies the limits as it starts.
  const { connections } = LIMITS;
  LIMITS.connections = 0;
  const gate = await runForwardAuth(config, log, () => {}).finally(() => {
    LIMITS.connections = connections;
  });
  onTestFinished(gate.close);

  expect(logged.listening.runtime).toBe(`node ${process.versions.node}`);
  const { status, headers, body } = await request(logged.listening.url);
  expect([status, headers['retry-after'], String(body)]).toEqual([
    503,
    '1',
    'forward-auth is overloaded\n',
  ]);
});
