import { applyPatch } from 'diff';
import { expect, test } from 'vitest';
import { UnifiedDiff } from '../../src/cli/output/unified.js';

test('a diff that runs out of time still turns one text into the other', () => {
  const [from = '', to = ''] = ['a', 'b'].map((word) => Array.from({ length: 5000 }, (_, i) => word + i).join('\n'));
  const side = (text: string) => ({ mode: 0o100644, size: text.length, bytes: btoa(text) });
  const lines = new UnifiedDiff(0).lines({ path: 'a', from: side(from), to: side(to), sameContent: false });
  expect(applyPatch(from, Array.from(lines, ({ bytes }) => `${bytes}\n`).join(''))).toBe(to);
});
