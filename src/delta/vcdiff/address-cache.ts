import { type ByteWriter, integerLength } from './byte-writer.js';

const NEAR_SLOTS = 4;
const SAME_PAGES = 3;
const PAGE_SLOTS = 256;
const SAME_SLOTS = SAME_PAGES * PAGE_SLOTS;

// The modes: an address as it is, back from the current place, on from a recent one, or equal to an earlier one.
const SELF = 0;
const HERE = 1;
const FIRST_NEAR = 2;
export const FIRST_SAME = FIRST_NEAR + NEAR_SLOTS;
export const MODES = FIRST_SAME + SAME_PAGES;

/** The recent addresses of one window's copies (RFC 3284, section 5.1). Both ends keep it in step. */
export class AddressCache {
  private readonly near = new Float64Array(NEAR_SLOTS);
  private readonly same = new Float64Array(SAME_SLOTS);
  private nextNear = 0;

  /** Writes `address` in its shortest form, and returns the mode. */
  encode(address: number, here: number, output: ByteWriter): number {
    let mode = here - address < address ? HERE : SELF;
    let value = Math.min(address, here - address);
    for (let i = 0; i < NEAR_SLOTS; i++) {
      const distance = address - this.near[i]!;
      if (distance >= 0 && distance < value) [mode, value] = [FIRST_NEAR + i, distance];
    }
    const slot = address % SAME_SLOTS;
    // On a tie the other modes win, because more of their copies pair with an ADD.
    if (this.same[slot] === address && integerLength(value) > 1) {
      mode = FIRST_SAME + Math.floor(slot / PAGE_SLOTS);
      output.byte(slot % PAGE_SLOTS);
    } else {
      output.integer(value);
    }
    this.remember(address);
    return mode;
  }

  /** Reads an address, which the caller must check. */
  decode(mode: number, here: number, input: { byte(): number; integer(): number }): number {
    let address: number;
    if (mode === SELF) address = input.integer();
    else if (mode === HERE) address = here - input.integer();
    else if (mode < FIRST_SAME) address = this.near[mode - FIRST_NEAR]! + input.integer();
    else address = this.same[(mode - FIRST_SAME) * PAGE_SLOTS + input.byte()]!;
    this.remember(address);
    return address;
  }

  private remember(address: number): void {
    this.near[this.nextNear] = address;
    this.nextNear = (this.nextNear + 1) % NEAR_SLOTS;
    this.same[address % SAME_SLOTS] = address;
  }
}
