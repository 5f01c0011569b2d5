export const DRIVERS = ['kernel', 'fuse-native'] as const;

export type Driver = (typeof DRIVERS)[number];

/** Everything that a daemon is told. Both paths are absolute and free of symbolic links. */
export interface MountSettings {
  readonly mountPoint: string;
  readonly store: string;
  readonly driver: Driver;
  readonly readOnly: boolean;
  readonly allowOther: boolean;
  readonly showVersions: boolean;
  readonly versionsName: string;
  /** Make the mount point the store's plain folder, though it is not the one that was imported. */
  readonly adopt?: boolean;
  /** Trace every request of the kernel. */
  readonly debug?: boolean;
  /** Changes to the store's own settings, by name. */
  readonly changes: Readonly<Record<string, string>>;
}
