import { type ChildProcess, spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { type Log, messageOf } from '../../../errors.js';
import { OWN_PROGRAM } from '../../../os/own-process.js';
import { watchedInodes } from '../../../os/watches.js';
import { audible } from '../../../volume/audible.js';
import type { FileSystem, TreeEvent } from '../../../volume/file-system.js';
import { Answers } from './answers.js';
import type { Round } from './calls.js';
import { callsFor, Plan } from './plan.js';

/** With more events than this, it is cheaper to find out first what is being watched. */
const MANY_EVENTS = 1000;
/** How long an edit's command waits for its events. Any that are left follow in the background. */
const PATIENCE_MS = 5000;
/** How long the process stays for the next edit. */
const IDLE_MS = 2000;

interface Batch {
  readonly events: readonly TreeEvent[];
  readonly invalidated: Promise<void> | undefined;
}

/**
 * Has inotify events raised for edits. The kernel raises them only for calls made through the mount, so a child process
 * makes calls that `Answers` keeps from having any effect. A thread would not do: if the daemon were killed during one
 * of its calls, it would wait for its own answer and never finish dying.
 */
export class Announcer {
  readonly answers: Answers;
  private waiting: Batch[] = [];
  private draining: Promise<void> | undefined;
  private child: { process: ChildProcess; ended: Promise<void> } | undefined;
  private idle: NodeJS.Timeout | undefined;
  private pauses = 0;

  constructor(
    private readonly fs: FileSystem,
    private readonly mountPoint: string,
    private readonly log: Log,
  ) {
    this.answers = new Answers(fs);
  }

  /** The events follow `invalidated`, so that a watcher which then looks finds the new state. Never rejects. */
  async announce(events: readonly TreeEvent[], invalidated: Promise<void> | undefined): Promise<void> {
    this.waiting.push({ events, invalidated });
    const drained = this.drain();
    await invalidated;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, PATIENCE_MS).unref();
      void drained.then(() => resolve(clearTimeout(timer)));
    });
  }

  /** Ends the process, which keeps the mount busy while it works. Requests must be served until this resolves. */
  async pause(): Promise<void> {
    this.pauses++;
    await this.endChild();
  }

  /** Undoes one `pause`. */
  resume(): void {
    this.pauses--;
    void this.drain();
  }

  private async drain(): Promise<void> {
    while (this.draining) await this.draining;
    if (this.pauses > 0 || this.waiting.length === 0) return;
    clearTimeout(this.idle);
    this.draining = this.announceWaiting()
      .catch((error: unknown) => this.log(`Watchers were not told of a change: ${messageOf(error)}`))
      .finally(() => {
        this.draining = undefined;
        this.idle = setTimeout(() => void this.endChild(), IDLE_MS).unref();
      });
    await this.draining;
  }

  private async announceWaiting(): Promise<void> {
    const batches = this.waiting.splice(0);
    for (const { invalidated } of batches) await invalidated;
    let events = batches.flatMap((batch) => batch.events);
    const watched = events.length > MANY_EVENTS ? await watchedInodes(this.mountPoint) : undefined;
    if (watched) events = audible(events, (ino) => watched.has(ino));
    const plan = new Plan();
    for (const event of events) plan.add(event);

    for (const phase of ['removed', 'created', 'changed'] as const) {
      if (plan[phase].size === 0) continue;
      const calls = callsFor([...plan[phase].values()], (folder) => this.fs.namesOf(folder)[0]);
      this.answers.begin(plan, phase);
      const outcome = await this.perform({ mountPoint: this.mountPoint, probe: this.answers.probe, calls });
      this.answers.begin(new Plan(), 'changed');
      if (outcome === 'paused') return void (this.waiting = [...batches, ...this.waiting]);
    }
  }

  private async perform(round: Round): Promise<'done' | 'paused'> {
    if (this.child?.process.killed) await this.child.ended;
    if (this.pauses > 0) return 'paused';
    const child = (this.child ??= this.startChild()).process;
    return new Promise((resolve, reject) => {
      const onEnd = (): void => (child.killed ? resolve('paused') : reject(new Error('the announcer has failed')));
      child.once('close', onEnd).once('message', (foundMount) => {
        child.off('close', onEnd);
        if (foundMount) resolve('done');
        else reject(new Error(`the mount is no longer at ${this.mountPoint}`));
      });
      child.send(round, () => undefined);
    });
  }

  private startChild(): NonNullable<Announcer['child']> {
    const child = spawn(OWN_PROGRAM, [createRequire(import.meta.url).resolve('#announcer')], {
      cwd: '/',
      env: { ...process.env, NODE_OPTIONS: '', NODE_EXTRA_CA_CERTS: '' },
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.answers.pid = child.pid;
    child.on('error', (error) => this.log(`Cannot run the announcer: ${error.message}`));
    // The id may go to another process as soon as this one is reaped, and not before.
    child.on('exit', () => (this.answers.pid = undefined));
    const ended = new Promise<void>((resolve) => child.on('close', () => resolve((this.child = undefined))));
    return { process: child, ended };
  }

  private async endChild(): Promise<void> {
    this.child?.process.kill('SIGKILL');
    await this.child?.ended;
  }
}
