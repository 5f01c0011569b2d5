// `npm run test:quick`: the tests that need only Node, less the slowest. A new test file joins them by itself.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import full from './vitest.config.js';

/** A test file that matches mounts a volume, starts Ceph, or needs root or another program. */
const NEEDS_MORE_THAN_NODE = /support\/(test-volume|ceph)\.js|\('mount', |\bneeds(Programs|Root)?\(/;

/** Folders and files that are mounted throughout, or would take the run over a minute. */
const LEFT_OUT = [
  'test/{durability,frozen,mounted,search,simulator}/**',
  'test/archive/{archives,background,draft,extraction,large,packing,reclaiming}.test.ts',
  'test/cli/{delta,endless-input}.test.ts',
  'test/copy/exclude.test.ts',
  'test/daemon/{control,path-history}.test.ts',
  'test/library/{exports,model,store}.test.ts',
  'test/plain/{damaged-store,deep-trees,random-changes,remote-restore}.test.ts',
  'test/remote/{backup,collection,cut,eviction,health,lazy-clone,links,listing-lag}.test.ts',
  'test/remote/{many-files,missing,moves,new-id,simulation,sole-writer}.test.ts',
  'test/remote/{index,sets}/**',
  'test/remote/objects/{folder,s3,s3-services}.test.ts',
  'test/store/parity/{healing,upkeep}.test.ts',
  'test/volume/{restore,running-files}.test.ts',
  'test/volume/{clock,coalesced-writes,damage,deep-trees,history-queries,jobs}.test.ts',
  'test/volume/{losses,open-files,purge-unversioned,retention,undo}.test.ts',
];

const root = import.meta.dirname;
const include = readdirSync(join(root, 'test'), { recursive: true })
  .map((path) => `test/${path}`)
  .filter((path) => path.endsWith('.test.ts') && !NEEDS_MORE_THAN_NODE.test(readFileSync(join(root, path), 'utf8')));

export default defineConfig({ test: { ...full.test, include, exclude: LEFT_OUT } });
