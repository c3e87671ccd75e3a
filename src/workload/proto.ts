import { fileURLToPath } from 'node:url';
import { Metadata, type MethodDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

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

export function loadService<Service>(file: string, name: string): Service {
  const path = fileURLToPath(new URL(`../../proto/${file}`, import.meta.url));
  return loadSync(path, { defaults: true })[name] as Service;
}

export const WORKLOAD_API = loadService<WorkloadApi>('workload.proto', 'SpiffeWorkloadAPI');

/** The standard demands this header on every call, as a guard against forged requests. */
export const SECURITY_HEADER = 'workload.spiffe.io';

export function workloadMetadata(): Metadata {
  const metadata = new Metadata();
  metadata.set(SECURITY_HEADER, 'true');
  return metadata;
}
