/** How a running command reaches its caller, whether that is in this process or across the control socket. */
import type { Progress } from '../async/progress.js';

/** Takes the next bytes of a command's output, and resolves when more may be sent. */
export type Output = (bytes: Uint8Array) => Promise<void>;

export interface Channels {
  readonly progress: Progress;
  readonly output: Output;
}
