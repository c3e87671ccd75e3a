import { ConfigError } from '../common/errors/config-error.js';
import { explainMintError, fetchJwtSvid } from '../common/workload/mint.js';
import { loadSocketPath } from './load-config.js';
import { print } from './process.js';

interface MintOptions {
  audience: string;
  spiffeId?: string;
  socket?: string;
  config?: string;
}

export async function mint({ audience, spiffeId, ...flags }: MintOptions): Promise<void> {
  if (audience.trim() === '') {
    throw new ConfigError('the audience is empty; give the name that the verifier expects');
  }
  const socket = loadSocketPath(flags);
  const token = await fetchJwtSvid(socket, audience, spiffeId).catch((error) => {
    const { cause, fix } = explainMintError(error, socket, spiffeId);
    throw new Error(`${cause}; ${fix}`, { cause: error });
  });
  print(token);
}
