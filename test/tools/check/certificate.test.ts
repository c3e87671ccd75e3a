import { expect, test } from 'vitest';
import {
  BROKEN_CHAINS,
  DOUBTFUL_CHAINS,
  makeCertificate,
  REFUSED_ALGORITHMS,
  SOUND_CHAINS,
  writeCertificate,
} from '../../support/certificates.js';
import { configFile, mockBasil, tempDir } from '../../support/setup.js';
import { check, saying } from './run.js';

test.each([
  [90, 'https://localhost', 'ok', 'ok'],
  [3, 'https://127.0.0.1', 'warn', 'ok'],
  [-1, 'https://keys.example', 'fail', 'warn'],
])('a certificate with %d days left, for %s', async (days, issuer, validity, coverage) => {
  const tls = writeCertificate(tempDir(), makeCertificate('leaf', { days }));
  expect(await check(configFile((await mockBasil()).socket, {}, { issuer, tls }))).toMatchObject({
    certificate: saying(validity, /expire[sd] 2/),
    'certificate-host': { status: coverage },
  });
});

const checkChain = async (options) => {
  const tls = writeCertificate(tempDir(), makeCertificate('leaf', options));
  return check(configFile((await mockBasil()).socket, {}, { tls }));
};

test.each(Object.entries(BROKEN_CHAINS))('it fails %s', async (_name, [options, words]) => {
  expect(await checkChain(options)).toMatchObject({ code: 1, certificate: saying('fail', words) });
});

test.each(Object.entries(REFUSED_ALGORITHMS))(
  'it fails %s',
  async (_name, [makeOptions, words]) => {
    const { code, config, certificate } = await checkChain(makeOptions());
    // What the runtime cannot load is a bad config.
    expect(code === 2 ? config : certificate).toMatchObject(saying('fail', words));
  },
);

test.each(Object.entries(DOUBTFUL_CHAINS))('it warns of %s', async (_name, [options, words]) => {
  expect(await checkChain(options)).toMatchObject({ code: 0, certificate: saying('warn', words) });
});

test.each(Object.entries(SOUND_CHAINS))('it passes a chain with %s', async (_name, options) => {
  expect(await checkChain(options)).toMatchObject({
    code: 0,
    certificate: saying('ok', /in 89 days/),
  });
});

test('a bad TLS file is a bad config, and an http issuer on TLS a warning', async () => {
  const { socket } = await mockBasil();
  const tls = writeCertificate(tempDir());
  expect(await check(configFile(socket, {}, { tls, issuer: 'http://127.0.0.1' }))).toMatchObject({
    issuer: saying('warn', /has TLS on/),
  });
  expect((await check(configFile(socket, {}, { tls: { ...tls, 'key-file': socket } }))).code).toBe(
    2,
  );
});
