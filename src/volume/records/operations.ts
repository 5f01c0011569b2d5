import { type Contents, EMPTY } from '../../archive/contents.js';
import { NUMBER } from '../../archive/digests.js';
import { YoreError } from '../../errors.js';
import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import { segmentOf } from '../../store/minor.js';
import { messageCodec, NO_BYTES } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import type { Holds } from './holds.js';
import { DEPENDENCIES, MAKERS, operationKey, OPERATIONS } from './well-known-nodes.js';
import { UnversionedPaths } from './unversioned-paths.js';

/** The prefix of the keys of all holds that belong to operations. */
export const OPERATION_HOLDS = 'o';

/** See `OperationFile` in format.proto. */
export interface OperationFile {
  readonly path: Buffer;
  readonly archive: number;
  readonly number: number;
  readonly content: number;
  readonly digest: Buffer;
  readonly valueBytes: number;
  readonly reproduced: boolean;
}

/** See `Operation` in format.proto. */
export interface Operation {
  readonly time: number;
  readonly command: readonly Buffer[];
  readonly folder: Buffer;
  readonly mountPoint: Buffer;
  readonly inputs: readonly OperationFile[];
  readonly outputs: readonly OperationFile[];
  readonly log: number;
  readonly logBytes: number;
  readonly milliseconds: number;
  readonly assessed: boolean;
  readonly equipped: boolean;
  readonly tried: boolean;
  readonly problem: string;
  readonly tracer: number;
}

const BLANK_FILE: OperationFile = {
  path: NO_BYTES,
  archive: 0,
  number: 0,
  content: EMPTY,
  digest: NO_BYTES,
  valueBytes: 0,
  reproduced: false,
};

const BLANK_OPERATION: Operation = {
  time: 0,
  command: [],
  folder: NO_BYTES,
  mountPoint: NO_BYTES,
  inputs: [],
  outputs: [],
  log: EMPTY,
  logBytes: 0,
  milliseconds: 0,
  assessed: false,
  equipped: false,
  tried: false,
  problem: '',
  tracer: EMPTY,
};

const completeFile = (decoded: OperationFile): OperationFile => ({ ...BLANK_FILE, ...decoded });

const OPERATION = segmentOf(
  messageCodec<Operation>('Operation', (decoded) => ({
    ...BLANK_OPERATION,
    ...decoded,
    inputs: decoded.inputs.map(completeFile),
    outputs: decoded.outputs.map(completeFile),
  })),
);

/**
 * The records of operations: commands that were run, with the contents that each read and made. Together they form the
 * version graph. An operation's number is its node, so one that ended later has a higher number.
 */
export class Operations {
  readonly unversioned: UnversionedPaths;
  /** The stored copies of files from outside the volume that commands have read: contents, by SHA-256. */
  readonly dependencies: Directory<number>;
  private readonly store: Store;
  private readonly list: Directory<number>;
  private readonly makers: Directory<number>;

  constructor(
    private readonly contents: Contents,
    private readonly holds: Holds,
  ) {
    const { store } = contents;
    this.store = store;
    this.unversioned = new UnversionedPaths(store);
    this.dependencies = new Directory(store, DEPENDENCIES, NUMBER);
    this.list = new Directory(store, OPERATIONS, NUMBER);
    this.makers = new Directory(store, MAKERS, NUMBER);
  }

  get isEmpty(): boolean {
    return this.list.isEmpty;
  }

  /** Oldest first. */
  numbers(from = 0): number[] {
    return Array.from(this.list.entries(numberKey(from)), ([key]) => keyNumber(key));
  }

  get(number: number): Operation | undefined {
    return this.store.get(operationKey(number), OPERATION);
  }

  makerOf(content: number): number | undefined {
    return this.makers.get(numberKey(content));
  }

  /**
   * Stores an operation and returns its number. `written` lists the paths in the volume that it wrote, besides its
   * outputs.
   */
  add(operation: Operation, written: readonly Name[] = []): number {
    const read = operation.inputs.filter(({ archive }) => !archive).map(({ path }) => path.toString('latin1'));
    return this.store.transact(() => {
      const number = this.store.newNode();
      this.store.put(operationKey(number), OPERATION, operation);
      this.list.set(numberKey(number), number);
      for (const { content } of operation.outputs)
        if (content !== EMPTY && !this.makerOf(content)) this.makers.set(numberKey(content), number);
      this.hold(number, operation.log);
      this.unversioned.add(number, read, written);
      return number;
    });
  }

  /** Changes an operation's fields, unless the operation has been removed. */
  amend(number: number, changes: Partial<Operation>): void {
    const operation = this.get(number);
    if (operation) this.store.put(operationKey(number), OPERATION, { ...operation, ...changes });
  }

  /** Keeps a content for as long as the operation has its log. */
  hold(number: number, content: number): void {
    if (content !== EMPTY && this.get(number)) this.holds.set(prefixOf(number) + numberKey(content), content);
  }

  isHolding(number: number, content: number): boolean {
    return this.holds.get(prefixOf(number) + numberKey(content)) !== undefined;
  }

  /** The contents that are needed to make `content` again by replaying its operation. */
  needs(content: number): number[] {
    const number = this.makerOf(content);
    if (!number || !this.get(number)?.equipped) throw new YoreError('DAMAGED', 'the operation that made it is lost');
    return Array.from(this.holds.entries(prefixOf(number)), ([, held]) => held);
  }

  /**
   * Releases an operation's log and every content that a replay needs. None of its outputs may be stored by operation.
   */
  dropLog(number: number, problem: string): void {
    this.store.transact(() => {
      this.amend(number, { log: EMPTY, tracer: EMPTY, equipped: false, problem });
      this.holds.release(prefixOf(number));
    });
  }

  /**
   * Removes the operations whose outputs are all gone. With `unequip`, also releases the inputs and the tracer, but not
   * the log, of each operation that has no output stored by operation.
   */
  removeUnused(unequip: boolean): void {
    // Latest first: removing an operation may release the last pin on the output of an earlier one.
    for (const number of this.numbers().reverse()) {
      const { outputs = [], equipped = false, log = EMPTY } = this.get(number) ?? {};
      if (!outputs.some(({ content }) => this.store.findContent(content)?.tally.pins)) this.remove(number);
      else if (unequip && equipped && !outputs.some(({ content }) => this.contents.isByOperation(content))) {
        this.store.transact(() => {
          this.amend(number, { equipped: false, tracer: EMPTY });
          for (const [key, held] of this.holds.entries(prefixOf(number)))
            if (held !== log) this.holds.set(key, undefined);
        });
      }
    }
    this.unversioned.removeUnused(this.numbers()[0] ?? Infinity);
  }

  remove(number: number): void {
    this.store.transact(() => {
      this.holds.release(prefixOf(number));
      for (const { content } of this.get(number)?.outputs ?? [])
        if (this.makerOf(content) === number) this.makers.delete(numberKey(content));
      this.unversioned.removeOperation(number);
      this.list.delete(numberKey(number));
      this.store.delete(operationKey(number));
    });
  }
}

function prefixOf(number: number): string {
  return OPERATION_HOLDS + numberKey(number);
}
