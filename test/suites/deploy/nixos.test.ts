import { expect, test } from 'vitest';
import { recipe } from '../../support/gateways.js';
import { run } from '../../support/processes.js';
import { tempFile } from '../../support/setup.js';

test('the NixOS module parses, where a broken one does not', async () => {
  const parse = async (changes) => {
    const file = tempFile(recipe('deploy/nixos.nix', changes), 'module.nix');
    return (await run('nix-instantiate', ['--store', 'dummy://', '--parse', file])).code;
  };
  expect([await parse({}), await parse({ '{ pkgs, ... }': '{ ... }' })]).toEqual([0, 1]);
});
