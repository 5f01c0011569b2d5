import type { AutoSync } from '../remote/auto-sync.js';
import type { Remotes } from '../remote/remotes.js';
import type { ReplayService } from '../replay/service.js';
import { clearScratch } from '../replay/scratch.js';
import { unlessDamaged } from '../store/damage.js';
import type { Volume } from '../volume/volume.js';
import { readFromRemotes } from '../remote/lazy/attach.js';
import type { Upkeep } from '../remote/lazy/upkeep.js';

/** The long-lived objects that handlers share besides the volume: remotes and replay. Each is loaded on first use. */
export class Services {
  private loadingRemotes: Promise<Remotes> | undefined;
  private loadingReplay: Promise<ReplayService> | undefined;
  private loadingUpkeep: Promise<Upkeep> | undefined;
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
    contents.replayed.replayer = { load: async (content) => (await this.replayService()).replayer.load(content) };
    const catchUp = async (url: string): Promise<void> => (await this.remotes()).visit(url, () => Promise.resolve());
    readFromRemotes(volume, { onStaleIndex: (url) => void (runsInBackground && catchUp(url).catch(() => undefined)) });
  }

  get hasOperations(): boolean {
    return unlessDamaged(() => !this.volume.operations.isEmpty) ?? false;
  }

  remotes(): Promise<Remotes> {
    return (this.loadingRemotes ??= this.loadRemotes());
  }

  replayService(): Promise<ReplayService> {
    return (this.loadingReplay ??= this.loadReplay());
  }

  /** Loads the services that have background work. Call it after mounting, and after each change of the settings. */
  async startBackground(): Promise<void> {
    if (this.runsInBackground && this.volume.config.sync !== 'off') await this.remotes();
    if (this.runsInBackground && this.hasOperations) await this.replayService();
    if (this.runsInBackground && this.needsUpkeep) await this.upkeep();
  }

  /** Evicts what is over `local-size`, and claims what has been left on remotes. It only logs its failures. */
  async runUpkeep(): Promise<void> {
    if (this.needsUpkeep) await (await this.upkeep()).run();
  }

  /** If the setting `sync` asks for pushes, makes a last one. Returns a notice for each remote that it did not reach. */
  async sendLastSaves(): Promise<string[]> {
    if (!this.runsInBackground || this.volume.config.sync === 'off') return [];
    const [remotes, { sendLastSaves }] = await Promise.all([this.remotes(), import('../remote/last-saves.js')]);
    this.autoSync?.stop();
    return sendLastSaves(this.volume, remotes);
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.autoSync?.stop();
    const loaded = [this.loadingUpkeep, this.loadingRemotes, this.loadingReplay];
    await Promise.allSettled([
      this.scratchCleared,
      this.volume.contents.evicted.disconnect(),
      ...loaded.map(async (loading) => (await loading)?.stop()),
    ]);
  }

  private get needsUpkeep(): boolean {
    const { config, evictions } = this.volume;
    return config.localSize !== undefined || evictions.bytes > 0 || (config.sync === 'on' && evictions.isLimited);
  }

  private upkeep(): Promise<Upkeep> {
    return (this.loadingUpkeep ??= this.loadUpkeep());
  }

  private async loadUpkeep(): Promise<Upkeep> {
    const [{ Upkeep }, remotes] = await Promise.all([import('../remote/lazy/upkeep.js'), this.remotes()]);
    const upkeep = new Upkeep(this.volume, remotes);
    if (this.isStopped) await upkeep.stop();
    else if (this.runsInBackground) upkeep.start();
    return upkeep;
  }

  private async loadRemotes(): Promise<Remotes> {
    const [{ Remotes }, { AutoSync }] = await Promise.all([
      import('../remote/remotes.js'),
      import('../remote/auto-sync.js'),
      this.scratchCleared,
    ]);
    const remotes = new Remotes(this.volume);
    remotes.beforePush = async (replica): Promise<number> =>
      this.volume.config.shipOperations ? (await this.replayService()).shipping.run(replica) : 0;
    if (this.isStopped) await remotes.stop();
    else if (this.runsInBackground) this.autoSync = new AutoSync(this.volume, remotes);
    return remotes;
  }

  private async loadReplay(): Promise<ReplayService> {
    const [{ ReplayService }] = await Promise.all([import('../replay/service.js'), this.scratchCleared]);
    const replayService = new ReplayService(this.volume);
    if (this.isStopped) await replayService.stop();
    else if (this.runsInBackground) replayService.startBackground();
    return replayService;
  }
}
