import http2 from 'node:http2';
import { onTestFinished } from 'vitest';
import { ca } from './certificates.js';

export function h2Session(url, options) {
  const session = http2.connect(url, { ca, ...options }).on('error', () => {});
  onTestFinished(() => void session.destroy());
  return session;
}

export const closing = (emitter) =>
  new Promise((resolve) => emitter.on('error', () => {}).on('close', resolve));

/** Gives the status and the body of one request, or the code with which its stream was reset. */
export function h2Get(session, headers = {}) {
  const stream = session.request({ ':path': '/jwks.json', ...headers });
  const answer = { status: undefined, body: '' };
  stream.on('response', (received) => Object.assign(answer, { status: received[':status'] }));
  stream.on('data', (chunk) => Object.assign(answer, { body: answer.body + chunk }));
  return closing(stream).then(() => (stream.rstCode ? { reset: stream.rstCode } : answer));
}
