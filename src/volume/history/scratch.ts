import type { Name } from '../file-system.js';

const SCRATCH = new RegExp(
  [
    /^\.(.*\.)?sw([k-px]|px)$/, // vim's swap files, and its probe for them
    /~$/, // backups of vim, emacs and GNOME
    /^#.*#$|^\.#/, // emacs's auto-saves and locks
    /^\.goutputstream-\w+$/,
    /___jb_(tmp|old|bak)___$/,
    /^\.~lock\..*#$/, // LibreOffice
  ]
    .map((pattern) => pattern.source)
    .join('|'),
  's',
);

/** vim tests a folder by making an empty file named 4913, or if that is taken, 123 more. */
const VIM_PROBE = /^(4913|5036|5159)$/;

/** Whether a file of this name and size is an editor's scratch file, which has no history. */
export function isScratch(name: Name, size: number): boolean {
  return SCRATCH.test(name) || (size === 0 && VIM_PROBE.test(name));
}
