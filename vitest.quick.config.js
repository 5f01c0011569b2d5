// `npm run test:quick`: the tests that need only Node, less the slowest. A new test file joins them by itself.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import full from './vitest.config.js';

/** A test file that matches mounts a volume, starts Ceph, or needs root or another program. */
const NEEDS_MORE_THAN_NODE = /support\/(test-volume|ceph)\.js|\('mount', |\bneeds(Programs|Root)?\(/;

/** Folders and files that are mounted throughout, or would take the run over a minute. */
const LEFT_OUT = [
  'test/{durability,frozen,mounted,simulator}/**',
  'test/archive/{archives,background,extraction}.test.ts',
  'test/library/{exports,model}.test.ts',
  'test/plain/deep-trees.test.ts',
  'test/remote/{backup,simulation}.test.ts',
  'test/remote/objects/{folder,s3}.test.ts',
  'test/volume/{coalesced-writes,damage,open-files}.test.ts',
];

const root = import.meta.dirname;
const include = readdirSync(join(root, 'test'), { recursive: true })
  .map((path) => `test/${path}`)
  .filter((path) => path.endsWith('.test.ts') && !NEEDS_MORE_THAN_NODE.test(readFileSync(join(root, path), 'utf8')));

export default defineConfig({ test: { ...full.test, include, exclude: LEFT_OUT } });
