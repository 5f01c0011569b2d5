/** Every request that the kernel driver serves. CONTRIBUTING.md says how to add one. */
import type { OpcodeName } from '../protocol.js';
import { attributeOperations } from './attributes.js';
import { connectionOperations } from './connection.js';
import { fileOperations } from './files.js';
import { folderOperations } from './folders.js';
import { nameOperations } from './names.js';
import type { Operation } from './operation.js';

/** Makes the operations for one connection. */
export function operationTable(): Record<OpcodeName, Operation> {
  return {
    ...connectionOperations,
    ...nameOperations,
    ...attributeOperations,
    ...fileOperations,
    ...folderOperations(),
  };
}
