import { AddressCache } from './address-cache.js';
import { ByteWriter } from './byte-writer.js';
import { ADD, COPY, type Instruction, opcodeOf, RUN } from './code-table.js';
import { CHECKSUM_BYTES, VCD_ADLER32, VCD_SOURCE } from './format.js';

/** A RUN costs three bytes, and up to four more to resume the ADD that it interrupts. */
const MIN_RUN = 8;
const NO_COMPRESSED_SECTIONS = 0;

/** Encodes one window, which may copy from the given segment of the source. Instructions must not be empty. */
export class WindowWriter {
  private readonly data = new ByteWriter();
  private readonly instructions = new ByteWriter();
  private readonly addresses = new ByteWriter();
  private readonly cache = new AddressCache();
  /** Held back in case the next instruction can share its opcode. */
  private pending: Instruction | undefined = undefined;
  private length = 0;

  constructor(
    private readonly segmentOffset: number,
    private readonly segmentLength: number,
  ) {}

  /** Appends bytes that the delta must carry, with any long repeat of one byte as a RUN. */
  literal(bytes: Uint8Array): void {
    let done = 0;
    for (let at = 0; at + MIN_RUN <= bytes.length;) {
      const byte = bytes[at]!;
      let end = at + 1;
      while (end < bytes.length && bytes[end] === byte) end++;
      if (end - at >= MIN_RUN) {
        if (at > done) this.add(bytes.subarray(done, at));
        this.run(byte, end - at);
        done = end;
      }
      at = end;
    }
    if (done < bytes.length) this.add(bytes.subarray(done));
  }

  run(byte: number, size: number): void {
    this.data.byte(byte);
    this.append({ type: RUN, size, mode: 0 });
  }

  /** `offset` counts from the start of the source, not of the segment. */
  copy(offset: number, size: number): void {
    const mode = this.cache.encode(offset - this.segmentOffset, this.segmentLength + this.length, this.addresses);
    this.append({ type: COPY, size, mode });
  }

  finish(checksum?: number): Buffer {
    this.flush();
    const sections = [this.data, this.instructions, this.addresses];
    const lengths = new ByteWriter();
    lengths.integer(this.length);
    lengths.byte(NO_COMPRESSED_SECTIONS);
    for (const section of sections) lengths.integer(section.length);
    if (checksum !== undefined) {
      const bytes = Buffer.alloc(CHECKSUM_BYTES);
      bytes.writeUInt32BE(checksum);
      lengths.bytes(bytes);
    }

    const head = new ByteWriter();
    head.byte((this.segmentLength > 0 ? VCD_SOURCE : 0) | (checksum === undefined ? 0 : VCD_ADLER32));
    if (this.segmentLength > 0) {
      head.integer(this.segmentLength);
      head.integer(this.segmentOffset);
    }
    head.integer(sections.reduce((sum, section) => sum + section.length, lengths.length));
    return Buffer.concat([head, lengths, ...sections].map((part) => part.written()));
  }

  private add(bytes: Uint8Array): void {
    this.data.bytes(bytes);
    this.append({ type: ADD, size: bytes.length, mode: 0 });
  }

  private append(instruction: Instruction): void {
    this.length += instruction.size;
    const paired = this.pending && opcodeOf(this.pending, instruction);
    if (paired === undefined) {
      this.flush();
      this.pending = instruction;
    } else {
      this.instructions.byte(paired);
      this.pending = undefined;
    }
  }

  private flush(): void {
    const { pending } = this;
    if (pending === undefined) return;
    const sized = opcodeOf(pending);
    this.instructions.byte(sized ?? opcodeOf({ ...pending, size: 0 })!);
    if (sized === undefined) this.instructions.integer(pending.size);
    this.pending = undefined;
  }
}
