import type { Config } from '../../bridge/config/config.js';
import { settingFindings } from '../../bridge/config/findings.js';
import type { Certificate } from '../../bridge/tls/certificate.js';
import { certificateFindings, describeExpiry } from '../../bridge/tls/findings.js';
import { hostOf } from '../../common/parse/urls.js';
import { ok, type Step, stepOf } from '../step.js';
import { checkListeners } from './listen.js';

/**
 * Checks the listeners, the certificate and the URLs. A warning that `serve` would log replaces the
 * "ok" step of the same name.
 */
export async function checkSettings(config: Config, certificate?: Certificate): Promise<Step[]> {
  const { issuer, jwksUri } = config;
  const steps = await checkListeners(config);
  if (certificate) steps.push(ok('certificate', describeExpiry(certificate)));
  if (certificate && issuer) steps.push(ok('certificate-host', `covers ${hostOf(issuer)}`));
  if (issuer) steps.push(ok('issuer', issuer));
  if (jwksUri) steps.push(ok('jwks-uri', jwksUri));

  const findings = [
    ...settingFindings(config),
    ...(certificate ? certificateFindings(certificate, issuer) : []),
  ];
  for (const finding of findings) {
    if (steps.some(({ name, status }) => name === finding.name && status === 'fail')) continue;
    const index = steps.findIndex(({ name, status }) => name === finding.name && status === 'ok');
    steps[index < 0 ? steps.length : index] = stepOf(finding);
  }
  return steps;
}
