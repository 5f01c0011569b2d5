import type { Attributes, Entry, FileSystem } from '../../../volume/file-system.js';
import { ENTRY_OUT_BYTES, MAX_TRANSFER_BYTES } from '../protocol.js';
import { direntBytes } from '../reply.js';
import type { Request } from '../request.js';
import { replyEntry, type Context, type Operation } from './operation.js';

type FolderOpcode = 'OPENDIR' | 'READDIR' | 'READDIRPLUS' | 'RELEASEDIR' | 'FSYNCDIR';

/**
 * Looks up an entry for READDIRPLUS. Its lookup count rises exactly when attributes are returned, as the kernel's does.
 */
function describe(fs: FileSystem, folder: number, { name, ino }: Entry): Attributes | 'gone' | 'name only' {
  // The kernel ignores the attributes of dot entries, and those of history would expire at once.
  if (name === '.' || name === '..' || fs.isHistory(folder) || fs.isHistory(ino)) return 'name only';
  try {
    return fs.lookup(folder, name) ?? 'gone';
  } catch {
    // One damaged file must not hide its folder. The error comes again if the name is used.
    return 'name only';
  }
}

/** Where pages are larger than 4 KiB, the kernel may offer more than a reply holds. */
function capacityOf(request: Request): number {
  return Math.min(request.u32(16), MAX_TRANSFER_BYTES);
}

function writeNames({ request, reply }: Context, entries: Entry[]): void {
  const capacity = capacityOf(request);
  for (let index = request.u64(8), entry; (entry = entries[index]); index++) {
    if (reply.bodyBytes + direntBytes(entry.name) > capacity) return;
    reply.dirent(entry, index + 1);
  }
}

function writeNamesAndAttributes(context: Context, entries: Entry[]): void {
  const { fs, request, reply } = context;
  const capacity = capacityOf(request);
  for (let index = request.u64(8), entry; (entry = entries[index]); index++) {
    if (reply.bodyBytes + ENTRY_OUT_BYTES + direntBytes(entry.name) > capacity) return;
    const found = describe(fs, request.ino, entry);
    if (found === 'name only') {
      reply.noEntry(0).dirent(entry, index + 1);
    } else if (found !== 'gone') {
      replyEntry(context, found);
      // The name may have passed to another file since the snapshot.
      reply.dirent(found.ino === entry.ino ? entry : { name: entry.name, ino: found.ino, type: found.mode }, index + 1);
    }
  }
}

/**
 * Each open folder is read from its own snapshot, and an offset is an index into that. FOPEN_CACHE_DIR is not asked
 * for: the kernel shares that cache among readers, and would mix the offsets of different snapshots.
 */
export function folderOperations(): Record<FolderOpcode, Operation> {
  const snapshots = new Map<number, Entry[]>();
  let lastHandle = 0;

  function snapshotFor({ fs, request }: Context): Entry[] {
    const handle = request.u64(0);
    const rewound = request.u64(8) === 0;
    const entries = (rewound ? undefined : snapshots.get(handle)) ?? fs.list(request.ino);
    snapshots.set(handle, entries);
    return entries;
  }

  return {
    OPENDIR({ reply }) {
      reply.opened(++lastHandle, 0);
    },
    READDIR: (context) => writeNames(context, snapshotFor(context)),
    READDIRPLUS: (context) => writeNamesAndAttributes(context, snapshotFor(context)),
    RELEASEDIR({ request }) {
      snapshots.delete(request.u64(0));
    },
    FSYNCDIR: ({ fs, request }) => fs.sync(request.ino),
  };
}
