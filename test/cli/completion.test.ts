import { expect, test } from 'vitest';
import { newSandbox } from '../support/sandbox.js';

test('bash completes commands, flags and their choices, and leaves paths to the shell', async () => {
  const offers = await newSandbox().sh(`source <(yore completion bash)
    offer() { COMP_WORDS=(yore "$@"); COMP_CWORD=$#; COMP_LINE="yore $*"; COMP_POINT=\${#COMP_LINE}; _yore; echo "\${COMPREPLY[*]}"; }
    offer res; offer restore a --d; offer mount --driver ''; offer mount --driver = k; offer diff ''; offer completion z
    offer remote a; offer delta create ''; offer remote add --b`);
  expect(offers.split('\n')).toEqual([
    'restore',
    '--device --dry-run',
    'kernel fuse-native',
    'kernel',
    '',
    'zsh',
    'add',
    '',
    '--backup-only',
  ]);
});

test.for(['zsh', 'fish'])('the script for %s knows the commands and their flags, at both levels', async (shell) => {
  expect(await newSandbox().yore('completion', shell)).toMatch(/restore.*dry-run[^]*remote add.*backup-only/);
});
