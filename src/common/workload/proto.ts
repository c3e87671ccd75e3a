import { Metadata, type MethodDefinition } from '@grpc/grpc-js';
import { fromJSON } from '@grpc/proto-loader';
import { PROTO } from '../system/generated.js';

export interface JwtBundlesResponse {
  bundles: Record<string, Buffer>;
}

export interface JwtSvidRequest {
  audience: string[];
  spiffeId: string;
}

export interface JwtSvidResponse {
  svids: { spiffeId: string; svid: string }[];
}

type WorkloadApi = {
  FetchJWTBundles: MethodDefinition<object, JwtBundlesResponse>;
  FetchJWTSVID: MethodDefinition<JwtSvidRequest, JwtSvidResponse>;
};

/**
 * The build turns the files of proto/ into `PROTO`, so that nothing is read by path at run time.
 */
export function loadService<Service>(file: keyof typeof PROTO, name: string): Service {
  return fromJSON(PROTO[file], { defaults: true })[name] as Service;
}

export const WORKLOAD_API = loadService<WorkloadApi>('workload.proto', 'SpiffeWorkloadAPI');

/** The standard demands this header on every call, as a guard against forged requests. */
export const SECURITY_HEADER = 'workload.spiffe.io';

export function workloadMetadata(): Metadata {
  const metadata = new Metadata();
  metadata.set(SECURITY_HEADER, 'true');
  return metadata;
}
