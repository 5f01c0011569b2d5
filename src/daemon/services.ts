import type { AutoSync } from '../remote/auto-sync.js';
import type { Remotes } from '../remote/remotes.js';
import type { Computations } from '../replay/service.js';
import { clearScratch } from '../replay/scratch.js';
import { unlessDamaged } from '../store/damage.js';
import type { Volume } from '../volume/volume.js';

/** The long-lived objects that handlers share besides the volume: remotes and replay. Each is loaded on first use. */
export class Services {
  private loadingRemotes: Promise<Remotes> | undefined;
  private loadingComputations: Promise<Computations> | undefined;
  private readonly scratchCleared: Promise<void>;
  private autoSync: AutoSync | undefined;
  private isStopped = false;

  /**
   * With `runsInBackground`, automatic sync and the placement of versions run on timers, if the settings ask for them.
   */
  constructor(
    private readonly volume: Volume,
    private readonly runsInBackground: boolean,
  ) {
    const { store, contents } = volume;
    this.scratchCleared = clearScratch(store.folder).catch(() => undefined);
    contents.replayed.replayer = { load: async (content) => (await this.computations()).rerun.load(content) };
  }

  get hasOperations(): boolean {
    return unlessDamaged(() => !this.volume.operations.isEmpty) ?? false;
  }

  remotes(): Promise<Remotes> {
    return (this.loadingRemotes ??= this.loadRemotes());
  }

  computations(): Promise<Computations> {
    return (this.loadingComputations ??= this.loadComputations());
  }

  /** Loads the services that have background work. Call it after mounting, and after each change of the settings. */
  async startBackground(): Promise<void> {
    if (this.runsInBackground && this.volume.config.sync !== 'off') await this.remotes();
    if (this.runsInBackground && this.hasOperations) await this.computations();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.autoSync?.stop();
    const loaded = [this.loadingRemotes, this.loadingComputations];
    await Promise.allSettled([this.scratchCleared, ...loaded.map(async (loading) => (await loading)?.stop())]);
  }

  private async loadRemotes(): Promise<Remotes> {
    const [{ Remotes }, { AutoSync }] = await Promise.all([
      import('../remote/remotes.js'),
      import('../remote/auto-sync.js'),
    ]);
    const remotes = new Remotes(this.volume);
    remotes.beforePush = async (replica): Promise<number> =>
      this.volume.config.shipOperations ? (await this.computations()).shipping.run(replica) : 0;
    if (this.isStopped) await remotes.stop();
    else if (this.runsInBackground) this.autoSync = new AutoSync(this.volume, remotes);
    return remotes;
  }

  private async loadComputations(): Promise<Computations> {
    const [{ Computations }] = await Promise.all([import('../replay/service.js'), this.scratchCleared]);
    const computations = new Computations(this.volume);
    if (this.isStopped) await computations.stop();
    else if (this.runsInBackground) computations.startBackground();
    return computations;
  }
}
