import { Client, credentials, type MethodDefinition, status } from '@grpc/grpc-js';
import { statusFailure } from '../workload/causes.js';
import { loadService, WORKLOAD_API, workloadMetadata } from '../workload/proto.js';
import type { Rotation } from './issuer.js';

export interface RotateRequest {
  trustDomain: string;
  silent: boolean;
}

export const MOCK_CONTROL = loadService<{ Rotate: MethodDefinition<RotateRequest, Rotation> }>(
  'mock-control.proto',
  'MockControl',
);

const DEADLINE_MS = 10_000;

/** Asks the Workload API on `socket` for a token. */
export async function mintOn(socket: string, audience: string, spiffeId = ''): Promise<string> {
  const { svids } = await call(socket, WORKLOAD_API.FetchJWTSVID, {
    audience: [audience],
    spiffeId,
  });
  if (!svids[0]) throw new Error('the server sent no token');
  return svids[0].svid;
}

export function rotateOn(socket: string, trustDomain = '', silent = false): Promise<Rotation> {
  return call(socket, MOCK_CONTROL.Rotate, { trustDomain, silent });
}

function call<Request, Response>(
  socket: string,
  method: MethodDefinition<Request, Response>,
  request: Request,
): Promise<Response> {
  const client = new Client(`unix:${socket}`, credentials.createInsecure(), {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
  });
  return new Promise<Response>((resolve, reject) => {
    client.makeUnaryRequest(
      method.path,
      method.requestSerialize,
      method.responseDeserialize,
      request,
      workloadMetadata(),
      { deadline: Date.now() + DEADLINE_MS },
      (error, response) => {
        if (!error) return resolve(response as Response);
        if (error.code === status.UNIMPLEMENTED) {
          return reject(
            new Error(`${socket} is not the mock; rotate a real key with basil rotate`),
          );
        }
        const { code, cause } = statusFailure(error, socket);
        const isAbsent = code === 'socket_missing' || code === 'not_listening';
        reject(new Error(isAbsent ? `${cause}; start "mock serve" there first` : error.details));
      },
    );
  }).finally(() => client.close());
}
