import { renameSync, rmSync } from 'node:fs';
import { codeOf, messageOf, YoreError, type Log } from '../errors.js';
import type { Mount } from '../fuse/driver.js';
import { driverLimits, mount } from '../fuse/mount.js';
import { PlainCopy, type WriteBackReport } from '../plain/plain-copy.js';
import { unlessDamaged } from '../store/damage.js';
import { missingFolders, removeIfEmpty } from '../os/folders.js';
import { ROOT_INODE } from '../volume/file-system.js';
import { Volume } from '../volume/volume.js';
import { handlerFor } from './handlers.js';
import type { UnmountReport } from './handlers/handler.js';
import { describeFault } from './log-file.js';
import type { Request } from './protocol.js';
import type { Channels } from './channels.js';
import type { Progress } from '../async/progress.js';
import { readFromRemotes } from '../remote/lazy/attach.js';
import { Services } from './services.js';
import { serve, type Server } from './server.js';
import type { MountSettings } from './settings.js';
import { whenStoreIsFree } from './store-wait.js';

export interface StartOptions {
  /** Takes one line for each request of the kernel. */
  readonly trace?: Log;
  /** Cancels the start, which may include a long import. */
  readonly signal?: AbortSignal;
  /** Shows messages to the user who is waiting for the start. */
  readonly tell?: (lines: string[]) => void;
  readonly progress?: Progress;
}

/** A mounted volume and its control socket. The daemon never accesses its own mount, since it would wait for itself. */
export class Daemon {
  /** Resolves when the daemon has closed everything, whatever ended it. Rejects if the store did not close. */
  readonly finished: Promise<void>;

  private readonly closed: Promise<void>;
  private readonly services: Services;
  private beginClosing!: () => void;
  private stopping = false;
  /** The `unmount` commands that are waiting for the end. */
  private readonly waiting = new Set<{ progress?: Progress }>();
  private writtenBack: WriteBackReport | undefined;
  private unsent: string[] = [];

  static async start(
    settings: MountSettings,
    log: Log,
    { trace, signal, tell, progress }: StartOptions = {},
  ): Promise<Daemon> {
    const { store, mountPoint, driver, readOnly, allowOther, showVersions, versionsName } = settings;
    const plain = new PlainCopy(mountPoint, versionsName, signal);
    if (!readOnly) await plain.vet(store);
    const newFolders = missingFolders(store);
    const volume = await whenStoreIsFree(store, () => {
      signal?.throwIfAborted();
      return Volume.open(store, {
        create: !readOnly,
        readOnly,
        versionsName,
        showVersions,
        shared: allowOther,
        log,
      });
    }).catch((cause) => {
      if (cause instanceof YoreError) throw cause;
      const advice = 'Fix that, or choose another place with --store.';
      throw new YoreError('MOUNT_FAILED', `Cannot open the store ${store}: ${messageOf(cause)}\n${advice}`, { cause });
    });

    // The socket comes first, so that whoever sees the mount can reach its daemon.
    let server: Server | undefined;
    const start = async (): Promise<Daemon> => {
      if (!unlessDamaged(() => volume.fs.getattr(ROOT_INODE)))
        throw new YoreError('DAMAGED', `The store's top folder is damaged.\n${repairAdvice(store)}`);
      await volume.store.coverDatabase();
      const onAccepted = (): void => volume.configure(settings.changes);
      // An import reads the live files, and a repair may have taken one back to an evicted version.
      readFromRemotes(volume);
      const attachNotices = await plain.attach(volume, { readOnly, adopt: settings.adopt, onAccepted, tell, progress });
      server = await serve(store, async (request, channels) => (await started).dispatch(request, channels), log);
      const mounted = await mount(volume.fs, { driver, mountPoint, source: store, readOnly, allowOther, log, trace });
      return new Daemon(settings, volume, mounted, server, log, plain, attachNotices);
    };
    const started = start();
    try {
      return await started;
    } catch (error) {
      server?.close();
      await abandon(volume, store, newFolders).catch((fault) => log(`Giving up failed: ${describeFault(fault)}`));
      throw error;
    }
  }

  private constructor(
    readonly settings: MountSettings,
    private readonly volume: Volume,
    private readonly mounted: Mount,
    private readonly server: Server,
    private readonly log: Log,
    private readonly plain: PlainCopy,
    private readonly attachNotices: readonly string[],
  ) {
    this.closed = new Promise<void>((resolve) => (this.beginClosing = resolve)).then(() => this.close());
    this.finished = this.closed.finally(() => {
      plain.close();
      return server.drain();
    });
    void mounted.ended.catch((error) => log(`The driver failed: ${describeFault(error)}`)).then(this.beginClosing);
    volume.startBackground();
    this.services = new Services(volume, !settings.readOnly && volume.damage.length === 0);
    this.services.startBackground().catch((error) => log(`Background work could not start: ${describeFault(error)}`));
  }

  /** What the user should know about this mount, in lines. */
  get notices(): string[] {
    const { driver, store } = this.settings;
    const damaged =
      this.volume.damage.length > 0 && `The store is damaged, so the mount is read-only.\n${repairAdvice(store)}`;
    return [...this.attachNotices, driverLimits(driver), damaged].flatMap((notice) =>
      notice ? notice.trimEnd().split('\n') : [],
    );
  }

  /** Resolves once everything is on disk and the store is free. On EBUSY the daemon keeps serving. */
  async unmount(progress?: Progress): Promise<UnmountReport> {
    const command = { progress };
    this.waiting.add(command);
    try {
      await this.mounted.unmount();
      this.beginClosing();
      await this.closed;
      return { writeBack: this.writtenBack, unsent: this.unsent };
    } finally {
      this.waiting.delete(command);
    }
  }

  /** Ends the daemon even if the mount is busy: programs that still use it get errors from then on. */
  async stop(): Promise<void> {
    if (this.stopping) return;
    this.stopping = true;
    try {
      await this.mounted.unmount().catch((error) => {
        if (codeOf(error) !== 'EBUSY') throw error;
        return this.mounted.unmount({ lazy: true });
      });
    } catch (error) {
      this.log(`Could not unmount ${this.settings.mountPoint}: ${messageOf(error)}`);
    }
    this.beginClosing();
  }

  private dispatch({ command, params }: Request, channels: Channels): unknown {
    if (this.stopping) throw new YoreError('ECANCELED', 'The daemon is stopping.');
    const handler = handlerFor(command);
    if (handler.writes && this.settings.readOnly) {
      throw new YoreError('EROFS', `${this.settings.mountPoint} is mounted read-only. Unmount it first.`);
    }
    return handler.run({ ...channels, volume: this.volume, services: this.services, daemon: this }, params);
  }

  private async sendLastSaves(): Promise<void> {
    this.unsent = await this.services
      .sendLastSaves()
      .catch((error: unknown) => [`The last saves could not be sent: ${messageOf(error)}`]);
    if (this.waiting.size === 0) for (const line of this.unsent) this.log(line);
  }

  private async writeBack(): Promise<void> {
    this.writtenBack = await this.plain.writeBack((done, total) =>
      this.waiting.forEach(({ progress }) => progress?.(done, total)),
    );
    if (!this.writtenBack || this.waiting.size > 0) return;
    for (const line of this.writtenBack.notices) this.log(line);
    this.plain.keepForNextMount(this.writtenBack.notices);
  }

  private async close(): Promise<void> {
    this.stopping = true;
    try {
      await this.sendLastSaves();
      await this.services.stop();
      // The socket stays for the write-back and the last parity, so that whoever wants the store knows to wait.
      await this.writeBack().finally(() =>
        this.volume.close(() => this.server.close()).finally(() => this.server.close()),
      );
    } catch (cause) {
      this.log(`Closing the store failed: ${describeFault(cause)}`);
      const problem = `The store ${this.settings.store} did not close cleanly: ${messageOf(cause)}`;
      const advice = 'The latest changes may not be on disk. Check that disk, then mount again to recover.';
      throw new YoreError(codeOf(cause) === 'DAMAGED' ? 'DAMAGED' : 'DAEMON_FAILED', `${problem}\n${advice}`, {
        cause,
      });
    }
  }
}

/** Closes a volume that could not be mounted, and removes its store if this attempt made it. */
async function abandon(volume: Volume, store: string, newFolders: string[]): Promise<void> {
  if (newFolders.length === 0 || volume.stats().versions > 0) return volume.close();
  // Moved aside while still locked, so that a daemon waiting for this store never opens one that is being deleted.
  const doomed = `${store}.unused-${process.pid}`;
  renameSync(store, doomed);
  await volume.close().catch(() => undefined);
  rmSync(doomed, { recursive: true });
  removeIfEmpty(newFolders);
}

function repairAdvice(store: string): string {
  return `To salvage what can be, run: yore check --repair --store ${store}`;
}
