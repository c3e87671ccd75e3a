// We validate only the leaf and its issuer. What a client needs above them depends on the roots
// that it trusts, which we cannot know: an expired certificate there may be a harmless
// cross-signature.
import type { X509Certificate } from 'node:crypto';

// The OIDs of RSA PKCS #1 and of ECDSA, with SHA-2. Every runtime can check these signatures.
const COMMON_ALGORITHM = /06092a864886f70d01010[bcd]|06082a8648ce3d0403/;

export const startOf = (certificate: X509Certificate): number => Date.parse(certificate.validFrom);
export const endOf = (certificate: X509Certificate): number => Date.parse(certificate.validTo);

const isSelfIssued = ({ subject, issuer }: X509Certificate): boolean => subject === issuer;

export function namesAsIssuer(leaf: X509Certificate, signer: X509Certificate): boolean {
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
  const now = Date.now();
  const current = issuers.find((each) => startOf(each) <= now && now < endOf(each));
  const intermediate = issuers.some(isSelfIssued) ? undefined : (current ?? issuers[0]);
  return { leaf, others, hasIssuer: issuers.length > 0, intermediate };
}
