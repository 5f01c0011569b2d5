/**
 * Merges concurrent changes to a repository, without running git or reading its objects. It depends only on the
 * siblings of the repository's paths, so all devices decide alike. docs/sync.md gives the rules.
 */
import type { Name } from '../../../volume/file-system.js';
import { checkoutOf, isUnfinishedCommand, roleOf } from '../../../volume/git-files.js';
import { isFile, isFolder } from '../../../volume/modes.js';
import type { Update } from '../../format/records.js';
import { isDeletion, winnerOf } from '../../format/siblings.js';
import { conflictRef } from '../conflict-names.js';
import { has, type Side, type Sides } from './git-sides.js';

const PACKED_REFS = 'packed-refs';
const PACKED_LINE = /^([0-9a-f]{40,64}) (refs\/.+)$/gm;
const OBJECT_ID = /^[0-9a-f]{40,64}$/;
const SYMBOLIC_REF = /^ref: (.+)$/;
/** What git-check-ref-format(1) forbids, as far as it could lead a loose ref out of its folder or be no file name. */
const UNSAFE_REF = /\/[./]|\/$|\0|[^/]{251}/;

/** The repository as the devices sent it. Names are from its folder. */
export interface GitSource {
  /** The names that have a disputed sibling. */
  readonly disputed: readonly Name[];
  siblings(name: Name): readonly Update[];
  /** The bytes of a file's sibling, one character for each. */
  text(update: Update): Promise<string>;
}

export interface NewFile {
  readonly name: Name;
  readonly text: string;
  /** The update that it is made from, whose mode and owner it gets. */
  readonly from: Update;
  /** A `rescued` ref holds commits that lost a conflict, and its `reflog` goes with it. */
  readonly kind: 'unpacked' | 'rescued' | 'reflog';
}

export interface GitPlan {
  /** The sibling that each name is to show, or undefined for no file. Other names follow the ordinary rules. */
  readonly choices: Map<Name, Update | undefined>;
  /** The names whose deletion does not count. */
  readonly kept: Set<Name>;
  readonly files: NewFile[];
}

/** What one side says that a ref is. */
interface Claim {
  readonly value: string;
  /** A sibling of the ref's own file, or of `packed-refs`. */
  readonly from: Update;
  readonly isPacked: boolean;
}

export class GitMerge {
  private readonly plan: GitPlan = { choices: new Map(), kept: new Set(), files: [] };
  private readonly packed = new Map<Update, Map<Name, string>>();
  /** For each disputed ref, the values that it may get. */
  private readonly claims = new Map<Name, Claim[]>();
  /** For each branch that is checked out, the side whose index goes with it. */
  private readonly checkedOutBy = new Map<Name, Side>();

  constructor(
    private readonly sides: Sides,
    private readonly source: GitSource,
  ) {}

  async run(): Promise<GitPlan> {
    const { disputed } = this.source;
    for (const name of disputed) this.keepWhatOthersNeed(name);
    for (const sibling of this.files(PACKED_REFS)) {
      const lines = [...(await this.source.text(sibling)).matchAll(PACKED_LINE)];
      this.packed.set(sibling, new Map(lines.flatMap(([, id, ref]) => (UNSAFE_REF.test(ref!) ? [] : [[ref!, id!]]))));
    }
    const refs = new Set(disputed.filter((name) => name.startsWith('refs/')));
    if (this.isPackedDisputed)
      for (const values of this.packed.values()) for (const ref of values.keys()) refs.add(ref);
    for (const ref of refs) this.claims.set(ref, await this.withoutOutdated(ref, await this.claimsOn(ref)));
    const inCheckouts = disputed.filter((name) => roleOf(name) === 'checkout');
    for (const checkout of [...new Set(inCheckouts.map(checkoutOf))].sort())
      await this.settleCheckout(
        checkout,
        inCheckouts.filter((name) => checkoutOf(name) === checkout),
      );
    for (const [ref, claims] of this.claims) await this.settleRef(ref, claims);
    return this.plan;
  }

  /** If one sibling of `packed-refs` is disputed, all count, or it would replace the refs of one that every side has. */
  private get isPackedDisputed(): boolean {
    return [...this.packed.keys()].some((sibling) => this.sides.isDisputed(sibling));
  }

  private files(name: Name): Update[] {
    return this.source.siblings(name).filter(isFile);
  }

  private async line(update: Update): Promise<string> {
    return (await this.source.text(update)).trim();
  }

  /**
   * One side's gc may have dropped objects that another's commits rest on, so no object is deleted. And a change wins
   * over the deletion of the whole repository.
   */
  private keepWhatOthersNeed(name: Name): void {
    const winner = winnerOf(this.source.siblings(name))!;
    if (!isDeletion(winner) || winner.withdrawn || !this.sides.isUnaware(winner)) return;
    if (roleOf(name) === 'object' || this.sides.isOfWholeRepository(winner)) this.plan.kept.add(name);
  }

  /** A ref's own file hides its line in `packed-refs`, but only on the side that has that file. */
  private async claimsOn(ref: Name): Promise<Claim[]> {
    const loose = this.files(ref);
    const claims: Claim[] = [];
    for (const from of loose) claims.push({ value: await this.line(from), from, isPacked: false });
    for (const [from, values] of this.packed) {
      const value = values.get(ref);
      if (value && this.isPackedDisputed && !this.sides.beside(from, loose))
        claims.push({ value, from, isPacked: true });
    }
    return claims;
  }

  /** Leaves out each value that another side has moved on from, as its reflog shows. */
  private async withoutOutdated(ref: Name, claims: Claim[]): Promise<Claim[]> {
    if (claims.every(({ value }) => value === claims[0]!.value)) return claims;
    const logs = new Map<Claim, string>();
    for (const claim of claims) {
      const log = await this.reflogBeside(claim.from, ref);
      // The side may have taken another's reflog since. Only one that ends at this value tells what came before it.
      logs.set(claim, log.trimEnd().split('\n').at(-1)!.split(' ')[1] === claim.value ? log : '');
    }
    const knows = (a: Claim, b: Claim): boolean => logs.get(a)!.includes(b.value);
    const current = claims.filter((claim) => !claims.some((other) => knows(other, claim) && !knows(claim, other)));
    return current.length > 0 ? current : claims;
  }

  private async reflogBeside(update: Update, ref: Name): Promise<string> {
    const name = ref.startsWith('refs/') ? `logs/${ref}` : `${checkoutOf(ref)}logs/HEAD`;
    const log = this.sides.beside(update, this.files(name));
    return log ? this.source.text(log) : '';
  }

  /**
   * Gives HEAD, the index and their like to one side. Changing the index counts most, then moving the branch that is
   * checked out, and then being the latest.
   */
  private async settleCheckout(checkout: Name, names: readonly Name[]): Promise<void> {
    const { sides, plan } = this;
    const ranked = [];
    for (const side of sides.all) {
      const own = (name: Name): Update | undefined => this.files(checkout + name).find((update) => has(side, update));
      const [head, index] = [own('HEAD') ?? winnerOf(this.files(`${checkout}HEAD`)), own('index')];
      if (!head || (side.head && isDeletion(side.head))) continue;
      const value = await this.line(head);
      const branch = SYMBOLIC_REF.exec(value)?.[1];
      const hasStaged = index !== undefined && sides.isDisputed(index);
      const move = this.claims.get(branch ?? '')?.find(({ from }) => has(side, from))?.from;
      const hasMoved = branch ? move !== undefined : hasStaged;
      const time = Math.max(head.time, hasStaged ? index.time : 0, move?.time ?? 0);
      ranked.push({ side, head, value, branch, time, rank: 2 * Number(hasStaged) + Number(hasMoved) });
    }
    const winner = ranked.sort((a, b) => a.rank - b.rank || a.time - b.time || a.side.device - b.side.device).pop();
    if (!winner) return;
    if (winner.branch && !this.checkedOutBy.has(winner.branch)) this.checkedOutBy.set(winner.branch, winner.side);
    for (const name of names) {
      const siblings = this.source.siblings(name);
      const own = siblings.find((update) => has(winner.side, update));
      if (plan.kept.has(name) || (own && isDeletion(own) && !isUnfinishedCommand(name))) continue;
      if (own || isUnfinishedCommand(name)) plan.choices.set(name, own);
    }
    const visited = winner.value + (await this.reflogBeside(winner.head, `${checkout}HEAD`));
    for (const { head, value } of ranked)
      if (OBJECT_ID.test(value) && !visited.includes(value)) await this.rescue('refs/heads/detached', value, head);
  }

  private async settleRef(ref: Name, claims: readonly Claim[]): Promise<void> {
    const { plan, sides } = this;
    const owner = this.checkedOutBy.get(ref);
    const rank = ({ from, isPacked }: Claim): number => 2 * Number(!!owner && has(owner, from)) + Number(!isPacked);
    const sorted = claims.toSorted(
      (a, b) => rank(b) - rank(a) || b.from.time - a.from.time || b.from.device - a.from.device,
    );
    const [winner] = sorted;
    if (!winner) return;
    const shown = winnerOf(this.source.siblings(ref));
    // A folder of other refs has taken the name. The ordinary rules give each file a conflict name, which is a valid ref.
    if (shown && isFolder(shown)) return;
    if (shown && !plan.kept.has(ref)) plan.choices.set(ref, winner.isPacked ? undefined : winner.from);
    const packed = this.packed.get(winnerOf(this.files(PACKED_REFS))!)?.get(ref);
    if (winner.isPacked && packed !== winner.value)
      plan.files.push({ name: ref, text: `${winner.value}\n`, from: winner.from, kind: 'unpacked' });
    const log = sides.beside(winner.from, this.files(`logs/${ref}`));
    if (log) plan.choices.set(`logs/${ref}`, log);
    // The next fetch sets these again, and their commits are another repository's.
    if (ref.startsWith('refs/remotes/')) return;
    for (const claim of sorted)
      if (
        claim !== winner &&
        claim === sorted.find(({ value }) => value === claim.value) &&
        OBJECT_ID.test(claim.value)
      )
        await this.rescue(ref, claim.value, claim.from);
  }

  /** Keeps a commit that lost under a new ref. Its reflog comes along, which for `refs/stash` is the list of stashes. */
  private async rescue(ref: Name, value: string, from: Update): Promise<void> {
    const name = conflictRef(ref, value, from);
    this.plan.files.push({ name, text: `${value}\n`, from, kind: 'rescued' });
    const text = await this.reflogBeside(from, ref);
    if (text) this.plan.files.push({ name: `logs/${name}`, text, from, kind: 'reflog' });
  }
}
