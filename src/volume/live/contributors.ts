/** Who changes a file: a process id, or the open file description where the driver does not name the caller. */
export type Contributor = number | object;

/**
 * Tracks whose changes to one open file are not in a version yet, so that `Writers` can save them before another
 * program overwrites them.
 */
export class Contributors {
  private readonly all = new Set<Contributor>();
  /** The contributors whose changes are still in the file's draft. */
  private readonly uncommitted = new Set<Contributor>();

  add(contributor: Contributor): void {
    this.all.add(contributor);
    this.uncommitted.add(contributor);
  }

  /** Call it when the file's draft has been committed. */
  committed(): void {
    if (this.uncommitted.size > 0) this.uncommitted.clear();
  }

  clear(): void {
    if (this.all.size > 0) this.all.clear();
    this.committed();
  }

  /** Where the newest changes of all contributors but `own` are. Undefined if there are no others. */
  othersThan(own: readonly Contributor[]): 'draft' | 'committed' | undefined {
    for (const contributor of this.uncommitted) if (!own.includes(contributor)) return 'draft';
    for (const contributor of this.all) if (!own.includes(contributor)) return 'committed';
    return undefined;
  }
}
