import { expect, it } from 'vitest';
import { describeConflicts, describeNewConflict } from '../../src/cli/output/conflicts.js';

it('says to merge a conflict branch, and to delete only other copies', () => {
  const [file, branch] = [
    'plan.conflict-2026-12-20-3fa9c1d2.md',
    'r/.git/refs/heads/main.conflict-2026-12-20-3fa9c1d2',
  ];
  expect(describeConflicts([branch, file])).toEqual([
    expect.stringContaining('delete or rename each'),
    `  ${file}`,
    expect.stringContaining('branches'),
    expect.stringMatching(/git merge.*drops those commits/),
    `  ${branch}`,
  ]);
  expect(describeNewConflict(branch)).toMatch(/merged with git/);
  expect(describeNewConflict(file)).toMatch(/other content/);
});
