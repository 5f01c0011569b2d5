import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Mounted tests mostly wait for other processes, so one worker for each core does not overload the machine.
    maxWorkers: '100%',
    // Node parses this bundle at every start, and the tests start it hundreds of times without needing TLS.
    env: { NODE_EXTRA_CA_CERTS: '' },
    // These limits catch hangs. No test depends on how fast it runs.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
  },
});
