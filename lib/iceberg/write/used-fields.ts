import type { Selection } from '../../parquet/batch.ts';
import { greatestDefinition } from '../../parquet/columns.ts';
import type { Column, Members } from '../../parquet/file-schema.ts';

/** The ids of the fields, at any depth, that some row has a value for. */
export function usedFieldIds({ children }: Members, selections: readonly Selection[]): Set<number> {
  const used = new Set<number>();
  let leaf = 0;
  const visit = (column: Column): number => {
    let greatest = 0;
    if (column.leaf) {
      for (const { batch, rows } of selections) {
        greatest = Math.max(greatest, greatestDefinition(batch.columns[leaf]!, rows));
      }
      leaf++;
    }
    for (const child of column.children) greatest = Math.max(greatest, visit(child));
    if (greatest >= column.definition) used.add(column.id);
    return greatest;
  };
  for (const column of children) visit(column);
  return used;
}
