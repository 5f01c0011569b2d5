/** Real programs, recorded on a mount and replayed from the store alone. */
import { expect, test, type TestContext } from 'vitest';
import { LOOPBACK, PROGRAMS, RACING } from '../support/programs-to-record.js';
import { needsPrograms } from '../support/programs.js';
import { recordingVolume } from '../support/recorded.js';

type Program = (typeof PROGRAMS)[string];

const quoted = (word: string) => `'${word.replaceAll("'", "'\\''")}'`;

/** Runs a program, and then changes its inputs and replaces its outputs, of which `$SANDBOX/kept` has copies. */
async function afterRunning(
  context: TestContext,
  { needs, prepare, command, outputs, spoil }: Program,
  policy: string,
) {
  needsPrograms(context, ...needs);
  const volume = await recordingVolume(context, { flags: ['--policy', policy] });
  await volume.sh(prepare);
  const notices = await volume.sh(`yore run -- ${command.map(quoted).join(' ')} 2>&1 >/dev/null`);
  await volume.sh(
    `mkdir $SANDBOX/kept; cp --parents ${outputs.join(' ')} $SANDBOX/kept\n${spoil}\nrm -f ${outputs.join(' ')}`,
  );
  return { volume, notices };
}

test.for(Object.keys(PROGRAMS))('%s replays bit for bit after its inputs have been changed', async (name, context) => {
  const { outputs } = PROGRAMS[name]!;
  const { volume, notices } = await afterRunning(context, PROGRAMS[name]!, 'eidetic');
  expect(notices).toBe('');
  const report = await volume.sh(`yore replay ${outputs[0]} --to $SANDBOX/again
    for file in ${outputs.join(' ')}; do cmp $SANDBOX/{kept,again}/$file; done`);
  expect(report).toContain(`the same: ${outputs[0]}`);
  expect(report).not.toContain('differs');
});

test.for([
  ['racing threads', RACING, /^$/, /trial gave other bytes/],
  ['a loopback socket', LOOPBACK, /cannot be replayed.*network/, /not made by a command/],
] as const)('a program with %s ends up by value, with nothing lost', async ([, program, notice, why], context) => {
  const { volume, notices } = await afterRunning(context, program, 'eidetic');
  const [output] = program.outputs;
  expect(notices).toMatch(notice);
  expect(
    await volume.script(
      `yore compact > /dev/null; storedBy ${output}; cmp .versions/${output}/latest $SANDBOX/kept/${output}`,
    ),
  ).toBe('value');
  expect(await volume.sh(`yore why ${output}`)).toMatch(why);
});
