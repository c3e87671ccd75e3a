// We validate only the leaf and its issuer. What a client needs above them depends on the roots
// that it trusts, which we cannot know: an expired certificate there may be a harmless
// cross-signature.
import type { X509Certificate } from 'node:crypto';
import tls from 'node:tls';
import { publicKeyOf } from './algorithms.js';
import { parseChain } from './pem.js';

// The OIDs of RSA PKCS #1 and of ECDSA, with SHA-2. Every runtime can check these signatures.
const COMMON_ALGORITHM = /06092a864886f70d01010[bcd]|06082a8648ce3d0403/;

export const startOf = (certificate: X509Certificate): number => Date.parse(certificate.validFrom);
export const endOf = (certificate: X509Certificate): number => Date.parse(certificate.validTo);

const isSelfIssued = ({ subject, issuer }: X509Certificate): boolean => subject === issuer;

const isValidNow = (certificate: X509Certificate): boolean =>
  startOf(certificate) <= Date.now() && Date.now() < endOf(certificate);

function namesAsIssuer(leaf: X509Certificate, signer: X509Certificate): boolean {
  return signer.subject === leaf.issuer || leaf.checkIssued(signer);
}

/** The executable cannot check RSA-PSS, so for the rarer algorithms the key identifiers decide. */
function mayHaveSigned(signer: X509Certificate, leaf: X509Certificate): boolean {
  try {
    const isCommon = COMMON_ALGORITHM.test(leaf.raw.toString('hex'));
    return isCommon ? leaf.verify(signer.publicKey) : leaf.checkIssued(signer);
  } catch {
    return true;
  }
}

export interface Chain {
  leaf: X509Certificate;
  /** The rest of the file. */
  others: readonly X509Certificate[];
  /** Whether the file has the leaf's issuer, which is the leaf itself if that is self-signed. */
  hasIssuer: boolean;
  /** That issuer, unless it is a root: clients use their own copy of a root. */
  intermediate: X509Certificate | undefined;
}

export function readChain(leaf: X509Certificate, others: readonly X509Certificate[]): Chain {
  const issuers = [leaf, ...others]
    .filter((each) => namesAsIssuer(leaf, each) && mayHaveSigned(each, leaf))
    .sort((a, b) => endOf(b) - endOf(a));
  const best = issuers.find(isValidNow) ?? issuers[0];
  const intermediate = issuers.some(isSelfIssued) ? undefined : best;
  return { leaf, others, hasIssuer: issuers.length > 0, intermediate };
}

/** An intermediate of the current file that the renewed leaf still needs, and its file lacks. */
export function findLostIntermediate(current: Chain, renewed: Chain): X509Certificate | undefined {
  // Climb from the leaf as far as the new file goes. The loop also visits what it adds.
  const path = new Set([renewed.leaf]);
  let lost: X509Certificate | undefined;
  for (const certificate of path) {
    if (isRoot(certificate)) return undefined;
    const issuersIn = ({ others }: Chain): X509Certificate[] =>
      others.filter((each) => namesAsIssuer(certificate, each) && isValidNow(each));
    const [before, after] = [issuersIn(current), issuersIn(renewed)];
    const signers = after.filter((each) => mayHaveSigned(each, certificate));
    for (const signer of signers) path.add(signer);
    if (signers.length > 0 || before.some(isRoot)) continue;
    lost ??= before.find((old) => !after.some(({ raw }) => raw.equals(old.raw)));
  }
  return lost;
}

let knownRoots: X509Certificate[] | undefined;

/** True too for a cross-signed copy of a root that this runtime knows, which clients do not need. */
function isRoot(certificate: X509Certificate): boolean {
  if (isSelfIssued(certificate)) return true;
  // Node 20 lists only its built-in roots.
  const { getCACertificates } = tls as { getCACertificates?: () => string[] };
  knownRoots ??= (getCACertificates?.() ?? tls.rootCertificates).flatMap(parseChain);
  const key = publicKeyOf(certificate);
  return knownRoots.some(
    (root) => root.subject === certificate.subject && key && publicKeyOf(root)?.equals(key),
  );
}
