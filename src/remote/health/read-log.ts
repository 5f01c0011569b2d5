import { type LogConsumer, type Position, START } from '../format/log.js';
import type { Block, Entry, Snapshot } from '../format/records.js';
import type { Remote } from '../format/remote.js';

/**
 * Shows `visit` each entry of the log in turn, and keeps none. After a snapshot, which replaces all that `visit` has
 * seen, come the entries in those of its blocks that `blocksOf` chooses.
 */
export async function readLog(
  remote: Remote,
  visit: (entry: Entry) => void | Promise<void>,
  blocksOf: (snapshot: Snapshot) => readonly Block[] = (): Block[] => [],
): Promise<void> {
  const reader: LogConsumer & { position: Position } = {
    position: START,
    async apply(entry, position) {
      await visit(entry);
      for (const block of entry.snapshot ? blocksOf(entry.snapshot) : [])
        await visit((await remote.entryIn(block, false))!);
      reader.position = position;
    },
    skipTo: (position) => void (reader.position = position),
  };
  await remote.log.follow(reader);
}
