import { status } from '@grpc/grpc-js';
import type { Problem } from '../errors/failure.js';
import { quote } from '../errors/quote.js';
import { messageOf } from '../errors/system-errors.js';
import { ISSUER_LABELS } from '../spiffe/issuer.js';
import { statusFailure } from './causes.js';
import { WORKLOAD_API } from './proto.js';
import { callUnary, isServiceError } from './unary.js';

/** Asks the Workload API on `socket` for a token. With no `spiffeId`, the server chooses. */
export async function fetchJwtSvid(
  socket: string,
  audience: string,
  spiffeId = '',
): Promise<string> {
  const request = { audience: [audience], spiffeId };
  const { svids } = await callUnary(socket, WORKLOAD_API.FetchJWTSVID, request);
  if (!svids[0]) throw new Error('the server sent no token');
  return svids[0].svid;
}

export function explainMintError(
  error: unknown,
  socket: string,
  spiffeId: string | undefined,
): Problem {
  if (!isServiceError(error)) {
    return { cause: messageOf(error), fix: "check that the socket is Basil's" };
  }
  const { code, details } = error;
  const uid = process.geteuid?.();
  // Basil answers PERMISSION_DENIED to each of these, so only its words tell them apart.
  if (details.includes('no configured subject')) {
    return {
      cause: `Basil's policy has no subject for uid ${uid}, or more than one`,
      fix: `give that uid exactly one entry under "subjects" and reload Basil, or run this as the workload's user`,
    };
  }
  if (details.includes('not authorized to mint')) {
    return {
      cause: `Basil's policy does not grant uid ${uid} op:mint on an issuer key`,
      fix: 'add a rule with its subject, the action "op:mint" and the key as target, and reload Basil',
    };
  }
  if (details.includes('no JWT-SVID issuer')) {
    return {
      cause: `Basil has no issuer key${spiffeId ? ` for ${quote(spiffeId)}` : ''}`,
      fix: `give an RSA or ECDSA key in its catalog the labels ${ISSUER_LABELS}, and reload Basil`,
    };
  }
  if (spiffeId && (code === status.INVALID_ARGUMENT || code === status.PERMISSION_DENIED)) {
    return {
      cause: `Basil will not mint for ${quote(spiffeId)}: ${quote(details)}`,
      fix: "leave out --spiffe-id to get this user's own",
    };
  }
  return statusFailure(error, socket);
}
