import { expect, test } from 'vitest';
import { mintOn } from '../../../src/mock/control.js';
import { freePort, request } from '../../support/http.js';
import { cli } from '../../support/processes.js';
import { mockProcess, serveProcess, tempSocket } from '../../support/setup.js';

const CASES = ['RS256', 'ES256', 'ES384'].flatMap((alg) => [0, 1, 2].map((grace) => [alg, grace]));

test.each(CASES)('%s with grace-versions %d', async (alg, grace) => {
  const socket = tempSocket();
  await mockProcess(socket, '--alg', alg, '--grace-versions', String(grace));
  const listen = `127.0.0.1:${await freePort()}`;
  const { url, jwks } = await serveProcess(socket, {}, { listen, issuer: `http://${listen}` });
  const verdict = async (token) => {
    const { code, stderr } = await cli(['verify', '--url', url, '--audience', 'api', token]);
    return code === 0 ? 'accepted' : stderr;
  };

  const oldest = await mintOn(socket, 'api');
  for (let rotations = 1; rotations <= grace + 1; rotations++) {
    expect(await verdict(oldest)).toBe('accepted');
    expect((await cli(['mock', 'rotate', '--socket', socket])).code).toBe(0);
    expect(await verdict(await mintOn(socket, 'api'))).toBe('accepted');
  }
  expect(await verdict(oldest)).toContain('outside the grace window');
  const { keys } = JSON.parse((await request(jwks)).body);
  expect(keys.map((key) => key.alg)).toEqual(Array(grace + 1).fill(alg));
});
