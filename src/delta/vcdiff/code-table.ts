/** The default code table (RFC 3284, section 5.6), in which one byte stands for one instruction or two. */
import { FIRST_SAME, MODES } from './address-cache.js';

export const ADD = 1;
export const RUN = 2;
export const COPY = 3;

export interface Instruction {
  readonly type: typeof ADD | typeof RUN | typeof COPY;
  /** In the table, 0 means that the size follows the opcode. */
  readonly size: number;
  readonly mode: number;
}

const LARGEST_SIZE = 18;

const range = (first: number, last: number): number[] => Array.from({ length: last - first + 1 }, (_, i) => first + i);
const add = (size: number): Instruction => ({ type: ADD, size, mode: 0 });
const copy = (size: number, mode: number): Instruction => ({ type: COPY, size, mode });
const modes = range(0, MODES - 1);

export const CODE_TABLE: readonly (readonly Instruction[])[] = [
  [{ type: RUN, size: 0, mode: 0 }],
  ...range(0, 17).map((size) => [add(size)]),
  ...modes.flatMap((mode) => [0, ...range(4, LARGEST_SIZE)].map((size) => [copy(size, mode)])),
  ...modes.flatMap((mode) =>
    range(1, 4).flatMap((added) => range(4, mode < FIRST_SAME ? 6 : 4).map((size) => [add(added), copy(size, mode)])),
  ),
  ...modes.map((mode) => [copy(4, mode), add(1)]),
];

/** A number for each instruction, with all sizes beyond the table's counted as one. */
function keyOf({ type, size, mode }: Instruction): number {
  return (type << 9) | (mode << 5) | Math.min(size, LARGEST_SIZE + 1);
}

function entryKey(first: Instruction, second?: Instruction): number {
  return keyOf(first) | (second ? keyOf(second) << 11 : 0);
}

const OPCODES = new Map(CODE_TABLE.map(([first, second], opcode) => [entryKey(first!, second), opcode]));

/** The opcode that stands for exactly this instruction or pair, if there is one. */
export function opcodeOf(first: Instruction, second?: Instruction): number | undefined {
  return OPCODES.get(entryKey(first, second));
}
