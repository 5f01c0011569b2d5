/** For `yore why`: the command that made a version, and the commands that made its inputs. */
import type { Name } from '../volume/file-system.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { nameOf } from './log.js';

export interface Origin {
  readonly path: Name;
  /** 0 for a file that has no history. */
  readonly version: number;
  readonly storedBy: 'value' | 'operation' | 'nothing';
  /** The `key` of the command that made this version, if `yore run` recorded one. */
  readonly command?: number;
}

export interface CommandInfo {
  readonly key: number;
  /** In milliseconds since 1970. */
  readonly time: number;
  readonly words: Name[];
  readonly folder: Name;
  readonly inputs: Origin[];
  readonly hasLog: boolean;
  /** Whether a trial has made the same bytes. Null if there has been none. */
  readonly reproduced: boolean | null;
  readonly problem: string;
}

/** `commands` lists each command once, even if it made several of the inputs. */
export interface Provenance extends Origin {
  readonly commands: CommandInfo[];
}

export function provenanceOf(
  { operations, contents, historyRecords }: Pick<VolumeApi, 'operations' | 'contents' | 'historyRecords'>,
  path: Name,
  version: number,
  content: number,
): Provenance {
  const keys = new Set<number>();
  const originOf = (file: Name, number: number, node: number): Origin => {
    const command = operations.makerOf(node);
    if (command) keys.add(command);
    const isKept = node === 0 || contents.isPinned(node);
    const storedBy = !isKept ? 'nothing' : contents.isByOperation(node) ? 'operation' : 'value';
    return { path: file, version: number, storedBy, ...(command && { command }) };
  };
  const top = originOf(path, version, content);
  const commands: CommandInfo[] = [];
  for (const key of keys) {
    const operation = operations.get(key);
    if (!operation) continue;
    const { time, command, folder, inputs, outputs, log, tried, problem } = operation;
    commands.push({
      key,
      time: Math.floor(historyRecords.clock.timeOf(time) / 1000),
      words: command.map(nameOf),
      folder: nameOf(folder),
      inputs: inputs.map((input) => originOf(nameOf(input.path), input.number, input.content)),
      hasLog: log !== 0,
      reproduced: tried ? outputs.some(({ reproduced }) => reproduced) : null,
      problem,
    });
  }
  return { ...top, commands };
}
