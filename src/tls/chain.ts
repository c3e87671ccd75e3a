// Which certificates of a file a client relies on. OpenSSL decides who signed whom.
import type { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { parseChain } from './pem.js';

export const startOf = (certificate: X509Certificate): Date => new Date(certificate.validFrom);
export const endOf = (certificate: X509Certificate): Date => new Date(certificate.validTo);

export const isCurrent = (certificate: X509Certificate): boolean =>
  startOf(certificate) <= new Date() && new Date() < endOf(certificate);
const isRoot = (certificate: X509Certificate): boolean =>
  certificate.subject === certificate.issuer && certificate.verify(certificate.publicKey);
const hasSigned = (signer: X509Certificate, signed: X509Certificate): boolean =>
  (signer.subject === signed.issuer || signed.checkIssued(signer)) &&
  signed.verify(signer.publicKey);

let trustedRoots: readonly string[] | undefined;

/** The names of the roots that Node trusts, which stand in for those that clients trust. */
function namesOfTrustedRoots(): readonly string[] {
  trustedRoots ??= [...rootCertificates, readExtraRoots()]
    .flatMap(parseChain)
    .filter(({ subject, issuer }) => subject === issuer)
    .map(({ subject }) => subject);
  return trustedRoots;
}

function readExtraRoots(): string {
  try {
    return readFileSync(process.env.NODE_EXTRA_CA_CERTS ?? '', 'utf8');
  } catch {
    // It is unset, or Node has warned of it already.
    return '';
  }
}

export interface Path {
  /** From the leaf up to, but without, the root: clients have their own copy of that. */
  needed: X509Certificate[];
  /** A certificate that stands in the place of the last one's issuer, but did not sign it. */
  impostor?: X509Certificate;
}

/** `knownRoot` names the root of a chain that clients accept today. */
export function findPath(
  leaf: X509Certificate,
  others: readonly X509Certificate[],
  knownRoot?: string,
): Path {
  const needed = [leaf];
  const isTrusted = (name: string): boolean =>
    name === knownRoot || namesOfTrustedRoots().includes(name);

  for (let top = leaf; others.length > 0 && !isRoot(top) && !isTrusted(top.issuer); ) {
    const unused = others.filter((each) => !needed.includes(each));
    const signers = unused.filter((each) => hasSigned(each, top));
    const signer = signers.find(isRoot) ?? signers.find(isCurrent) ?? signers[0];
    if (!signer) {
      // Above the leaf's issuer, a file may hold roots and spare copies that do no harm.
      const isSpare = (each: X509Certificate): boolean =>
        needed.some(({ subject }) => subject === each.subject) || (top !== leaf && isRoot(each));
      const impostor = unused.find((each) => !isSpare(each));
      return { needed: withoutCrossSignature(needed), impostor };
    }
    if (isRoot(signer)) return { needed: withoutCrossSignature(needed) };
    needed.push(signer);
    top = signer;
  }
  return { needed };
}

/** When we trust no root of the path, only its name tells a cross-signed root from an intermediate. */
function withoutCrossSignature(path: X509Certificate[]): X509Certificate[] {
  const cut = path.findIndex((each, depth) => depth > 1 && /root/i.test(each.subject));
  return cut < 0 ? path : path.slice(0, cut);
}
