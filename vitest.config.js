import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Slow ones that disturb no other. The first three mostly wait, while the rest keep the cores busy. */
const SIDE_BY_SIDE = ['package', 'last-resort', 'pull', 'safeguards', 'simulated-seeds', 'templates'].map(
  (name) => `test/stack/${name}.test.ts`,
);
const STACK_TIMEOUTS = { testTimeout: 900_000, hookTimeout: 900_000 };

export default defineConfig({
  resolve: {
    alias: [
      { find: /^calve$/, replacement: source('lib/index.ts') },
      { find: /^calve\/cdk$/, replacement: source('lib/cdk/index.ts') },
    ],
  },
  test: {
    env: {
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
      CDK_DISABLE_CLI_TELEMETRY: 'true',
    },
    // Timeouts only end a hang. They are generous, since no test measures speed.
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/stack/**'],
          maxWorkers: '100%',
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
      {
        extends: true,
        test: {
          name: 'stack',
          include: ['test/stack/**/*.test.ts'],
          exclude: SIDE_BY_SIDE,
          fileParallelism: false,
          ...STACK_TIMEOUTS,
        },
      },
      {
        extends: true,
        test: {
          name: 'stack-slow',
          include: SIDE_BY_SIDE,
          maxWorkers: 4,
          sequence: { groupOrder: 1 },
          ...STACK_TIMEOUTS,
        },
      },
    ],
  },
});
