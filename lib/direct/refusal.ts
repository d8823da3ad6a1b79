/** Thrown where a record must go the ordinary way. There is only one, since a stack trace costs more than a record. */
export const NOT_DIRECT = new Error('The record cannot be read straight into columns');

/** Far below every limit on a record or a row, so that those need checking in one place only. */
export const MAX_DIRECT_BYTES = 1024 * 1024;
