/** All that yore asks of a remote: a flat set of immutable objects. */

export interface Range {
  readonly offset: number;
  readonly length: number;
}

export interface Listed {
  /** Without its folder. */
  readonly name: string;
  readonly size: number;
}

/**
 * Names are ASCII, with at most one slash: `config`, `log/…` or `packs/…`. A call that fails throws a `YoreError` that
 * names the cause and holds no secret: UNREACHABLE if trying later may help, and REMOTE_REFUSED if it will not.
 */
export interface Objects {
  /**
   * Stores an object whole or not at all, durably, unless the name is taken. Returns whether it did. After a lost
   * answer and a retry, the existing object may be the one that the first try stored.
   */
  create(name: string, bytes: Buffer): Promise<boolean>;
  /** Undefined if there is no such object. A range that passes its end gives fewer bytes, or none. */
  read(name: string, range?: Range): Promise<Buffer | undefined>;
  /** The objects in a folder whose names sort after `after`, in order. */
  list(folder: string, after?: string): AsyncIterable<Listed>;
  /** Does nothing if there is no such object. */
  remove(name: string): Promise<void>;
  /** Runs `work` with the room that is kept back for freeing a full remote. Absent if none is kept. */
  withReserve?<T>(work: () => Promise<T>): Promise<T>;
  /** Ends calls under way with ECANCELED, and lets go of connections. */
  close(): void;
}

/**
 * How a remote keeps two devices from creating the same object.
 * - `atomic`: by `If-None-Match: *`, or in a folder by a hard link or a rename that does not replace.
 * - `generation`: by Google Cloud Storage's own precondition.
 * - `none`: it does not. `create` looks before it writes, which is enough only if one device writes.
 * - `untested`: not known, because nothing could be written when it was probed. It is probed before a write.
 */
export type Condition = 'atomic' | 'generation' | 'none' | 'untested';

/** The objects of a bucket or a folder. */
export interface Backend extends Objects {
  /** Finds the condition, and uses it from then on. It writes an object of its own, and removes it. */
  probe(): Promise<Condition>;
}

/** A profile in AWS's shared files. */
export interface Profile {
  readonly name: string;
  readonly credentialsFile: string;
  readonly configFile: string;
}

/** How to reach an S3 service. The store keeps this, so a daemon needs no variables of its own. */
export interface S3Access {
  readonly endpoint: string;
  readonly region: string;
  readonly keyId: string;
  readonly secret: string;
  readonly sessionToken: string;
  /** Where the keys came from. They are read again for each connection. */
  readonly profile?: Profile | undefined;
  /** `path` or `virtual`. If empty, the endpoint decides. */
  readonly addressing?: string;
  /** A URL, or `DIRECT`. If empty, the variables of the process that connects decide. */
  readonly proxy?: string;
  /** Files of certificates to trust besides Node's own. */
  readonly caFiles?: readonly string[];
}

/** Where a remote is. */
export interface Address {
  /** An absolute path, or `s3://bucket/prefix` with no slash at its end. */
  readonly url: string;
  readonly s3?: S3Access | undefined;
  /** If absent, `atomic`. */
  readonly condition?: Condition | undefined;
}
