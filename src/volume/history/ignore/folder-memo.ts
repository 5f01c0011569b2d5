import type { Name } from '../../file-system.js';

const MOST_FOLDERS = 10_000;

/** The folder of a path, and its last name. */
export function folderAndName(path: Name): [Name, Name] {
  const slash = path.lastIndexOf('/');
  return [path.slice(0, Math.max(0, slash)), path.slice(slash + 1)];
}

/** Remembers a value for each folder's path, where a folder's value follows from that of the folder above it. */
export class FolderMemo<T> {
  private readonly values = new Map<Name, T>();

  /** `top` gives the value of the path ''. */
  constructor(
    private readonly top: () => T,
    private readonly below: (above: T, name: Name, path: Name) => T,
  ) {}

  get(folder: Name): T {
    const { values } = this;
    if (values.size > MOST_FOLDERS) values.clear();
    const unknown: Name[] = [];
    let known = folder;
    for (; known !== '' && !values.has(known); known = folderAndName(known)[0]) unknown.push(known);
    if (!values.has(known)) values.set('', this.top());
    let value = values.get(known) as T;
    for (const path of unknown.reverse()) values.set(path, (value = this.below(value, folderAndName(path)[1], path)));
    return value;
  }
}
