/** One person has different ids on different machines, so the store's own owner and group travel as a placeholder. */
import type { Ownership } from '../../volume/modes.js';

const OWN = 0xffff_ffff;

const [user, group] = [process.geteuid?.() ?? 0, process.getegid?.() ?? 0];

export function portable({ mode, uid, gid }: Ownership): Ownership {
  return { mode, uid: uid === user ? OWN : uid, gid: gid === group ? OWN : gid };
}

export function local({ mode, uid, gid }: Ownership): Ownership {
  return { mode, uid: uid === OWN ? user : uid, gid: gid === OWN ? group : gid };
}
