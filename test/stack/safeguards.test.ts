// It needs no server. It is here because each safeguard takes a process of its own, which is too slow for `npm test`.
import { execFile } from 'node:child_process';
import { expect, test } from 'vitest';
import { SAFEGUARDS } from '../simulator/safeguards.ts';

const simulate = (...args) =>
  new Promise((resolve) => {
    execFile(process.execPath, ['test/simulator/main.ts', ...args], (_, stdout, stderr) => resolve(stdout + stderr));
  });

test.concurrent.each(Object.keys(SAFEGUARDS))('without the safeguard %s, a seed that passed fails', async (name) => {
  const output = await simulate('--without', name, '--seeds', '400', '--bail');
  expect(output).toMatch(/^Seed \d+ fails/m);
  const [, seed] = /^Seed (\d+) fails/m.exec(output);
  expect(await simulate('--stressing', name, '--seed', seed)).toContain(': 0 failed');
});
