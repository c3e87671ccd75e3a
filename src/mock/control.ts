import { type MethodDefinition, status } from '@grpc/grpc-js';
import { statusFailure } from '../common/workload/causes.js';
import { fetchJwtSvid } from '../common/workload/mint.js';
import { loadService } from '../common/workload/proto.js';
import { callUnary, isServiceError } from '../common/workload/unary.js';
import type { Rotation } from './issuer.js';

export interface RotateRequest {
  trustDomain: string;
  silent: boolean;
}

export const MOCK_CONTROL = loadService<{ Rotate: MethodDefinition<RotateRequest, Rotation> }>(
  'mock-control.proto',
  'MockControl',
);

export function mintOn(socket: string, audience: string, spiffeId?: string): Promise<string> {
  return fetchJwtSvid(socket, audience, spiffeId).catch((error) => rethrow(error, socket));
}

export function rotateOn(socket: string, trustDomain = '', silent = false): Promise<Rotation> {
  return callUnary(socket, MOCK_CONTROL.Rotate, { trustDomain, silent }).catch((error) =>
    rethrow(error, socket),
  );
}

function rethrow(error: unknown, socket: string): never {
  if (!isServiceError(error)) throw error;
  if (error.code === status.UNIMPLEMENTED) {
    throw new Error(`${socket} is not the mock; rotate a real key with basil rotate`, {
      cause: error,
    });
  }
  const { code, cause } = statusFailure(error, socket);
  const isAbsent = code === 'socket_missing' || code === 'not_listening';
  throw new Error(isAbsent ? `${cause}; start "mock serve" there first` : error.details, {
    cause: error,
  });
}
