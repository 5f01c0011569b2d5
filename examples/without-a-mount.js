#!/usr/bin/env node
// Keeps the history of some files from a program, with no FUSE. `yore mount --store` can show the same store later.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Volume } from 'yorefs';

const store = await mkdtemp(join(tmpdir(), 'yore-example-'));
const volume = await Volume.open(store, { create: true });
try {
  await volume.writeFile('config/server.ini', 'port = 80\n');
  await volume.tag('working');
  await volume.writeFile('config/server.ini', 'port = eighty\n');

  for (const { number } of await volume.versions('config/server.ini'))
    process.stdout.write(`version ${number}: ${await volume.readFile('config/server.ini', { version: number })}`);

  await volume.restore('config', { at: 'working' });
  process.stdout.write(`restored: ${await volume.readFile('config/server.ini')}`);
} finally {
  await volume.close();
  await rm(store, { recursive: true });
}
