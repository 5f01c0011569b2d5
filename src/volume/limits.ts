/** The limits of a volume. docs/conformance.md lists them for users. */
export const MAX_NAME_BYTES = 255;
export const MAX_LINK_TARGET_BYTES = 4095;
export const MAX_FILE_BYTES = 2 ** 50;
export const MAX_LINKS = 65_000;
/** For the names and values of one file's extended attributes together. */
export const MAX_XATTR_BYTES = 64 * 1024 + 256;
