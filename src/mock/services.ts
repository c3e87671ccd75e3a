import { type handleUnaryCall, type Metadata, Server, status } from '@grpc/grpc-js';
import { decodeJwt } from 'jose';
import { messageOf } from '../common/errors/system-errors.js';
import {
  type JwtSvidRequest,
  type JwtSvidResponse,
  SECURITY_HEADER,
  WORKLOAD_API,
} from '../common/workload/proto.js';
import type { BundleStream, BundleStreams } from './bundle-streams.js';
import { MOCK_CONTROL, type RotateRequest } from './control.js';
import type { Rotation } from './issuer.js';

interface Backend {
  mint(request: { audience: string; spiffeId?: string }): Promise<string>;
  rotate(request: Partial<RotateRequest>): Rotation;
}

const NO_HEADER = `the metadata ${SECURITY_HEADER}: true is required, once`;

function hasSecurityHeader(metadata: Metadata): boolean {
  return metadata.get(SECURITY_HEADER).join() === 'true';
}

function unary<Request, Response>(
  answer: (request: Request) => Promise<Response>,
): handleUnaryCall<Request, Response> {
  return async ({ metadata, request }, respond) => {
    try {
      if (!hasSecurityHeader(metadata)) throw new Error(NO_HEADER);
      respond(null, await answer(request));
    } catch (error) {
      respond({ code: status.INVALID_ARGUMENT, details: messageOf(error) });
    }
  };
}

/** The mock's gRPC server: the Workload API, and its control service on the same socket. */
export function createGrpcServer(backend: Backend, streams: BundleStreams): Server {
  const server = new Server({ 'grpc.enable_channelz': 0 });
  server.addService(WORKLOAD_API, {
    FetchJWTBundles: (stream: BundleStream) => {
      if (hasSecurityHeader(stream.metadata)) streams.accept(stream);
      else stream.emit('error', { code: status.INVALID_ARGUMENT, details: NO_HEADER });
    },
    // Like Basil, one token for each audience.
    FetchJWTSVID: unary<JwtSvidRequest, JwtSvidResponse>(async (request) => {
      if (request.audience.length === 0) throw new Error('an audience is required');
      const spiffeId = request.spiffeId || undefined;
      const tokens = request.audience.map((audience) => backend.mint({ audience, spiffeId }));
      const svids = (await Promise.all(tokens)).map((svid) => ({
        spiffeId: decodeJwt(svid).sub ?? '',
        svid,
      }));
      return { svids };
    }),
  });
  server.addService(MOCK_CONTROL, {
    Rotate: unary<RotateRequest, Rotation>(async ({ trustDomain, silent }) =>
      backend.rotate({ trustDomain: trustDomain || undefined, silent }),
    ),
  });
  return server;
}
