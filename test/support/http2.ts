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
