import { YoreError } from '../../errors.js';

/** A remote has no room for an object, which was therefore not stored. */
export class RemoteFull extends YoreError {
  constructor(message: string, options?: ErrorOptions) {
    super('REMOTE_REFUSED', message, options);
  }
}
