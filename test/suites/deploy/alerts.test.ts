import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { writeCertificate } from '../../support/certificates.js';
import { startForwardAuth } from '../../support/forward-auth.js';
import { recipe } from '../../support/gateways.js';
import { request } from '../../support/http.js';
import { ROOT, run } from '../../support/processes.js';
import { serveProcess, tempDir, tempFile, tempSocket } from '../../support/setup.js';

const RULES = `${ROOT}config/deploy/alerts.yaml`;

test('promtool accepts the rules and the metrics, and every metric in the rules exists', async () => {
  const tls = writeCertificate(tempDir());
  const { admin } = await serveProcess(tempSocket(), { 'admin-listen': '127.0.0.1:0' }, { tls });
  const auth = await startForwardAuth('http://127.0.0.1:1', { 'admin-listen': '127.0.0.1:0' });
  const scrapes = [];
  for (const url of [admin, auth.adminUrl])
    scrapes.push(String((await request(`${url}/metrics`)).body));
  expect(
    await run('promtool', ['check', 'config', RULES.replace('alerts', 'prometheus')]),
  ).toMatchObject({ code: 0, stdout: expect.stringMatching(/alerts.yaml\s+SUCCESS/) });
  for (const [, job] of recipe('deploy/alerts.yaml', {}).matchAll(/job="(.*?)"/g))
    expect(recipe('deploy/prometheus.yaml', {})).toContain(`job_name: ${job}\n`);
  for (const input of scrapes)
    expect(await run('promtool', ['check', 'metrics'], { input })).toMatchObject({ code: 0 });
  for (const name of recipe('deploy/alerts.yaml', {}).match(/(basil_jwks_bridge|process)_\w+/g)) {
    expect(scrapes.join('')).toMatch(new RegExp(`^${name}[{ ]`, 'm'));
  }
});

const UP = 'up{job="basil-jwks-bridge"}';
const OTHER_UP = 'up{job="basil-jwks-bridge",instance="other"}';
const REFUSED = 'basil_jwks_bridge_requests_total{status="503"}';
const KEYS = 'basil_jwks_bridge_keys_published';
const CALLS = 'basil_jwks_bridge_basil_call_duration_seconds_count';
const STALE = 'basil_jwks_bridge_stale_answers_total';
const calls = (outcome) => `basil_jwks_bridge_basil_calls_total{outcome="${outcome}"}`;
const UNTRUSTED = calls('socket_untrusted');
const RENEWAL_DUE = 'basil_jwks_bridge_certificate_renewal_due_timestamp_seconds';
const STARTED = 'process_start_time_seconds{job="basil-jwks-bridge"}';
const AUTH_UP = 'up{job="basil-jwks-bridge-forward-auth"}';
const KEYS_AGE = 'basil_jwks_bridge_keys_age_seconds';
const APPLIED = 'basil_jwks_bridge_config_applied';
const verdicts = (outcome) => `basil_jwks_bridge_verdicts_total{outcome="${outcome}"}`;
const IDLE = {
  [AUTH_UP]: '1+0',
  [KEYS_AGE]: '1+0',
  [APPLIED]: '1+0',
  [UP]: '1+0',
  [REFUSED]: '0+0',
  [KEYS]: '0+0',
  [CALLS]: '0+0',
  [STALE]: '0+0',
  [UNTRUSTED]: '0+0',
  [RENEWAL_DUE]: '2500+0',
};

test.each([
  [[], {}],
  [['JwksBridgeDown'], { [UP]: '0+0' }],
  [['JwksBridgeAbsent'], { [UP]: '1 1 stale _' }],
  [['JwksBridgeReplicaLost'], { [OTHER_UP]: '1+0x65 stale _' }],
  [[], { [UP]: '1+0x65 stale _', [OTHER_UP]: '_x65 1+0' }],
  [['JwksBridgeRestarting'], { [STARTED]: '1+30' }],
  [[], { [STARTED]: '1+0x70 2+0x3 3+0' }],
  [['JwksBridgeCallsFailing'], { [calls('ok')]: '0+98', [calls('unavailable')]: '0+2' }],
  [[], { [calls('ok')]: '0+999', [calls('unavailable')]: '0+1', [calls('cancelled')]: '0+999' }],
  [[], { [calls('ok')]: '0+10', [calls('not_listening')]: '0+0x76 50+0' }],
  [['JwksBridgeRefusingRequests'], { [REFUSED]: '0+1' }],
  [['JwksBridgeNoKeys'], { [CALLS]: '1+0' }],
  [['JwksBridgeServingStaleKeys'], { [STALE]: '0+1' }],
  [['JwksBridgeUntrustedSocket'], { [UNTRUSTED]: '0+1', [calls('ok')]: '0+999' }],
  [['JwksBridgeCertificateExpiring'], { [RENEWAL_DUE]: '2300+0' }],
  [['ForwardAuthDown'], { [AUTH_UP]: '0+0' }],
  [['ForwardAuthNoKeys'], { [KEYS_AGE]: '1+30' }],
  [['ForwardAuthCannotJudge'], { [verdicts('keys_unavailable')]: '0+1' }],
  [['ForwardAuthCannotJudge'], { [verdicts('unknown_rule')]: '0+1' }],
  [['ForwardAuthCannotJudge'], { [verdicts('no_target')]: '0+1' }],
  [[], { [verdicts('expired')]: '0+9', [verdicts('keys_unavailable')]: '0+0x77 50+0' }],
  [['ForwardAuthReloadRefused'], { [APPLIED]: '0+0' }],
])('exactly %j fires', async (alerts, changes) => {
  const scenario = {
    interval: '30s',
    input_series: Object.entries({ ...IDLE, ...changes }).map(([series, values]) => ({
      series,
      values: `${values}x90`,
    })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: '40m',
        exp_samples: alerts.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
      },
    ],
  };
  const file = tempFile(stringify({ rule_files: [RULES], tests: [scenario] }), 'test.yaml');
  const { code, stdout, stderr } = await run('promtool', ['test', 'rules', file]);
  expect(code, stdout + stderr).toBe(0);
});
