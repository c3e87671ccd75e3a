import { expect, test } from 'vitest';
import { VERSION } from '../../src/common/system/generated.js';
import { makeCertificate, writeCertificate } from '../support/certificates.js';
import { statusOf } from '../support/http.js';
import { ON_EXECUTABLE } from '../support/processes.js';
import { metricsOf, mockAndBridge, tempDir } from '../support/setup.js';

const withAdmin = (settings, jwks) =>
  mockAndBridge({ 'admin-listen': '127.0.0.1:0', ...settings }, jwks);

test('the log and the metrics tell which build runs, since when, and in how much memory', async () => {
  const { bridge } = await withAdmin();
  const metrics = await metricsOf(bridge);
  expect(bridge.logged('listening')).toMatchObject([
    {
      version: VERSION,
      runtime: ON_EXECUTABLE
        ? expect.stringMatching(/^bun \d+\.\d+\.\d+$/)
        : `node ${process.versions.node}`,
    },
  ]);
  expect(metrics[`build_info{version="${VERSION}"}`]).toBe(1);
  expect(Date.now() / 1000 - metrics.process_start_time_seconds).toSatisfy(
    (age) => age > 0 && age < 3600,
  );
  expect(metrics.process_resident_memory_bytes).toBeGreaterThan(10_000_000);
});

test('the metrics count what happened, and no label comes from a request', async () => {
  const startedAt = Date.now() / 1000;
  const { mock, bridge } = await withAdmin({ 'stale-if-error-secs': 60 });
  await bridge.get();
  mock.rotate();
  await bridge.get('/jwks.json', { headers: { 'if-none-match': '*' } });
  await bridge.get('/trust-domains/marker/jwks.json');
  await bridge.get('/marker');
  mock.setFault('UNAVAILABLE');
  await bridge.get();
  expect(await statusOf(`${bridge.adminUrl}/readyz`)).toBe(200);

  await metricsOf(bridge);
  const metrics = await metricsOf(bridge);
  expect(metrics).toMatchObject({
    'requests_total{route="jwks",status="200"}': 2,
    'requests_total{route="jwks",status="304"}': 1,
    'requests_total{route="jwks",status="503"}': 0,
    'requests_total{route="trust_domain",status="404"}': 1,
    'requests_total{route="other",status="404"}': 1,
    'basil_calls_total{outcome="ok"}': 3,
    'basil_calls_total{outcome="unavailable"}': 4,
    basil_call_duration_seconds_count: 7,
    keys_published: 2,
    stale_answers_total: 1,
  });
  expect(metrics.last_key_change_timestamp_seconds).toBeGreaterThanOrEqual(startedAt);
  expect(metrics.last_success_timestamp_seconds).toBeGreaterThanOrEqual(
    metrics.last_key_change_timestamp_seconds,
  );
  expect(Object.keys(metrics).join()).not.toMatch(/marker|certificate/);

  mock.setFault('FAILED_PRECONDITION');
  await bridge.get();
  expect((await metricsOf(bridge)).keys_published).toBe(0);
});

test('certificate expiry follows a renewal', async () => {
  const directory = tempDir();
  const { bridge } = await withAdmin({}, { tls: writeCertificate(directory) });
  const daysLeft = async () =>
    ((await metricsOf(bridge)).certificate_expiry_timestamp_seconds - Date.now() / 1000) / 86_400;
  expect(await daysLeft()).toBeCloseTo(90, 1);
  writeCertificate(directory, makeCertificate('renewed', { days: 7 }));
  await bridge.reloadCertificate();
  expect(await daysLeft()).toBeCloseTo(7, 1);
});
