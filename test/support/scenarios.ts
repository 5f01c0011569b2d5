import { mkdir } from 'node:fs/promises';
import { afterAll, beforeAll, describe, expect, test, type TestContext } from 'vitest';
import { needsPrograms, needsRoot } from './programs.js';
import { Sandbox } from './sandbox.js';
import { drivers, TestVolume } from './test-volume.js';

export interface Scenario {
  /** A bash script, run once in a fresh folder of the mount. */
  act: string;
  /** Scripts that change nothing, each with what it must print: straight after `act`, and again after a remount. */
  see: Record<string, string>;
  programs?: string[];
  /** Set where fuse-native cannot carry what the scenario needs. */
  kernelOnly?: true;
  root?: true;
}

/** Shell functions for scenarios. */
const VERBS = `
# The versions of a file, oldest first, with | between them.
saves() {
  local version texts=()
  for version in "$(dirname -- "$1")/.versions/$(basename -- "$1")"/*; do texts+=("$(cat -- "$version")"); done
  (IFS='|'; echo "\${texts[*]}")
}
# The names in a folder, on one line.
names() { ls -A -- "$@" | paste -sd ' '; }
# The reason that a command fails, such as "Is a directory".
error() { if "$@" 2> "$SANDBOX/stderr"; then echo 'no error'; else sed -n '1s/.*: //p' "$SANDBOX/stderr"; fi; }
`;

/** Defines a test for each scenario and driver. They share one mount, which is far quicker than one each. */
export function describeScenarios(scenarios: Record<string, Scenario>, flags: string[] = []): void {
  describe.each(drivers())('%s driver', (driver) => {
    let volume: TestVolume;
    const played: (() => Promise<void>)[] = [];

    beforeAll(async () => {
      volume = new TestVolume(new Sandbox(), { driver, flags });
      await volume.mount();
    });
    afterAll(() => volume.sandbox.dispose());

    const play = async (context: TestContext, folder: string, { act, see, programs = [], root }: Scenario) => {
      needsPrograms(context, ...programs);
      if (root) needsRoot(context);
      const look = async () => {
        for (const [script, expected] of Object.entries(see)) {
          expect.soft(await volume.sh(VERBS + script, folder), `${context.task.name}: ${script}`).toBe(expected);
        }
      };
      await mkdir(volume.path(folder));
      await volume.sh(VERBS + act, folder);
      await look();
      played.push(look);
      volume.expectQuietLog();
    };

    Object.entries(scenarios).forEach(([name, scenario], index) => {
      if (driver === 'kernel' || !scenario.kernelOnly) test(name, (context) => play(context, `s${index}`, scenario));
    });

    test('all of that holds after packing and a remount', async () => {
      await volume.sandbox.yore('compact', volume.dir);
      await volume.remount();
      for (const look of played) await look();
    });
  });
}
