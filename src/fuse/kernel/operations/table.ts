/**
 * Every request that the kernel driver serves. To add one:
 *
 * 1. Add its number to `Opcode` in ../protocol.ts. The compiler then insists on the next two steps.
 * 2. Write its handler in the file of this folder that fits. A handler only decodes the request and encodes the reply;
 *    the behaviour belongs behind `FileSystem`, in src/volume.
 * 3. Say in ../tracer.ts what `yore mount --debug` shows of it.
 * 4. If libfuse 2 has the call too, add it to ../../native/operations.ts.
 */
import type { OpcodeName } from '../protocol.js';
import { attributeOperations } from './attributes.js';
import { connectionOperations } from './connection.js';
import { fileOperations } from './files.js';
import { folderOperations } from './folders.js';
import { nameOperations } from './names.js';
import type { Operation } from './operation.js';

/** Makes the handlers for one connection. */
export function operationTable(): Record<OpcodeName, Operation> {
  return {
    ...connectionOperations,
    ...nameOperations,
    ...attributeOperations,
    ...fileOperations,
    ...folderOperations(),
  };
}
