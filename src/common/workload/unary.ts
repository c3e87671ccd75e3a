import { Client, credentials, type MethodDefinition, type ServiceError } from '@grpc/grpc-js';
import { workloadMetadata } from './proto.js';

const DEADLINE_MS = 10_000;

/** One call on a connection of its own, for the tools. It does not check who owns the socket. */
export async function callUnary<Request, Response>(
  socket: string,
  { path, requestSerialize, responseDeserialize }: MethodDefinition<Request, Response>,
  request: Request,
): Promise<Response> {
  const client = new Client(`unix:${socket}`, credentials.createInsecure(), {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
  });
  return new Promise<Response>((resolve, reject) => {
    client.makeUnaryRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      workloadMetadata(),
      { deadline: Date.now() + DEADLINE_MS },
      (error, response) => (error ? reject(error) : resolve(response as Response)),
    );
  }).finally(() => client.close());
}

export function isServiceError(error: unknown): error is ServiceError {
  return error instanceof Error && 'details' in error;
}
