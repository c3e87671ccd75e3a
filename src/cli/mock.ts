import { parseSocket } from '../common/parse/addresses.js';
import { parseNamed } from '../common/parse/values.js';
import type { Algorithm } from '../common/spiffe/issuer.js';
import { mintOn, rotateOn } from '../mock/control.js';
import { startMockBasil } from '../mock/index.js';
import { checkRotation } from '../tools/rotation-check.js';
import { print, stopSignal } from './process.js';

interface OnSocket {
  socket: string;
}

const socketOf = ({ socket }: OnSocket): string => parseNamed('--socket', socket, parseSocket);

export async function serveMock(
  options: OnSocket & {
    alg: Algorithm;
    graceVersions: number;
    trustDomain?: string[];
    iss?: string;
  },
): Promise<void> {
  const stopped = stopSignal();
  const mock = await startMockBasil({
    ...options,
    socket: socketOf(options),
    trustDomains: options.trustDomain,
  });
  try {
    print(`mock Basil listening on ${mock.socket}; its keys are for tests only`);
    await stopped;
  } finally {
    await mock.close();
  }
}

export async function mint(
  options: OnSocket & { audience: string; spiffeId?: string },
): Promise<void> {
  print(await mintOn(socketOf(options), options.audience, options.spiffeId));
}

export async function rotate(
  options: OnSocket & { trustDomain?: string; silent?: boolean },
): Promise<void> {
  const { version, kid } = await rotateOn(socketOf(options), options.trustDomain, options.silent);
  print(`version ${version}, kid ${kid}`);
}

export function checkMock(options: OnSocket & { url: string }): Promise<void> {
  return checkRotation(socketOf(options), options.url, print);
}
