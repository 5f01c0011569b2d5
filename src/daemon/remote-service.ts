import type { AutoSync } from '../remote/auto-sync.js';
import type { Remotes } from '../remote/remotes.js';
import type { Volume } from '../volume/volume.js';

/** A volume's remotes, whose code is loaded only once they are wanted. */
export class RemoteService {
  private loading: Promise<Remotes> | undefined;
  private autoSync: AutoSync | undefined;
  private isStopped = false;

  /** With `isTended`, it syncs by itself when the settings say so. */
  constructor(
    private readonly volume: Volume,
    private readonly isTended: boolean,
  ) {}

  get(): Promise<Remotes> {
    return (this.loading ??= this.load());
  }

  /** Call it at the start, and when the settings have changed. */
  async tend(): Promise<void> {
    if (this.isTended && this.volume.parts.settings.values.sync !== 'off') await this.get();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.autoSync?.stop();
    await this.loading?.then(
      (remotes) => remotes.stop(),
      () => undefined,
    );
  }

  private async load(): Promise<Remotes> {
    const [{ Remotes }, { AutoSync }] = await Promise.all([
      import('../remote/remotes.js'),
      import('../remote/auto-sync.js'),
    ]);
    const remotes = new Remotes(this.volume);
    if (this.isStopped) await remotes.stop();
    else if (this.isTended) this.autoSync = new AutoSync(this.volume, remotes);
    return remotes;
  }
}
