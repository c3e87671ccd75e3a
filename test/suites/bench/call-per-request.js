// The obvious bridge, with one gRPC call for each request: node call-per-request.js PORT SOCKET.
import { createServer } from 'node:http';
import { Client, credentials } from '@grpc/grpc-js';
import { WORKLOAD_API, workloadMetadata } from '../../../dist/common/workload/proto.js';

const [port, socket] = process.argv.slice(2);
const client = new Client(`unix:${socket}`, credentials.createInsecure());
const { path, requestSerialize, responseDeserialize } = WORKLOAD_API.FetchJWTBundles;

createServer((_request, response) => {
  const call = client.makeServerStreamRequest(
    path,
    requestSerialize,
    responseDeserialize,
    {},
    workloadMetadata(),
  );
  call.once('data', ({ bundles }) => {
    response.setHeader('content-type', 'application/jwk-set+json').end(Object.values(bundles)[0]);
    call.cancel();
  });
  call.on('error', () => response.writableEnded || response.writeHead(503).end());
}).listen(Number(port), '127.0.0.1');
