/** The kernel keeps this much of a program's name. */
const NAME_BYTES = 15;

/** Returns a test of whether a program in history is the one that a user names, in full or by its path. */
export function programTest(name: string): (program: string) => boolean {
  const last = name.slice(name.lastIndexOf('/') + 1) || name;
  const cut = Buffer.from(last).subarray(0, NAME_BYTES).toString();
  return (program) => program === name || program === last || program === cut;
}

/** The program that history names for a restore's changes. */
export const RESTORER = 'yore restore';
