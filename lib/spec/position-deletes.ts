import type { StructType } from './schema.ts';

export const DELETED_PATH_ID = 2147483546;

export const POSITION_DELETE_SCHEMA: StructType = {
  type: 'struct',
  fields: [
    { id: DELETED_PATH_ID, name: 'file_path', required: true, type: 'string' },
    { id: 2147483545, name: 'pos', required: true, type: 'long' },
  ],
};
