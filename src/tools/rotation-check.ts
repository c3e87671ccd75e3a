import { decodeProtectedHeader } from 'jose';
import { mintOn, rotateOn } from '../mock/control.js';
import { VerifyError, verifyJwtSvid } from '../verify/index.js';

export const AUDIENCE = 'demo';

/**
 * Takes the mock on `socket` through two rotations, verifying tokens at `url` over HTTP. Throws at
 * the first unexpected result. The mock must keep exactly one grace version.
 */
export async function checkRotation(
  socket: string,
  url: string,
  print: (line?: string) => void,
): Promise<void> {
  async function mint(name: string): Promise<string> {
    const token = await mintOn(socket, AUDIENCE);
    print(`mint token ${name}, signed with kid ${decodeProtectedHeader(token).kid}`);
    return token;
  }

  async function rotate(): Promise<void> {
    print();
    print(`rotate the key to version ${(await rotateOn(socket)).version}`);
  }

  async function expectAccepted(name: string, token: string): Promise<void> {
    const { sub } = await verifyJwtSvid(token, { url, audience: AUDIENCE });
    print(`  token ${name} verifies: ${sub}`);
  }

  async function expectRejected(name: string, token: string): Promise<void> {
    try {
      await verifyJwtSvid(token, { url, audience: AUDIENCE });
    } catch (error) {
      if (!(error instanceof VerifyError) || error.code !== 'unknown_kid') throw error;
      print(`  token ${name} is rejected: its key has left the grace window`);
      return;
    }
    throw new Error(
      `token ${name} still verifies after two rotations; look for a cache, or --grace-versions above 1`,
    );
  }

  const a = await mint('A');
  await expectAccepted('A', a);
  await rotate();
  const b = await mint('B');
  await expectAccepted('A', a);
  await expectAccepted('B', b);
  await rotate();
  await expectRejected('A', a);
  await expectAccepted('B', b);
}
