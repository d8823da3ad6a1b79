// Retention that others ask for can outgrow any bound of calve's, so the result is measured and alarmed on.
import { metadataToJson } from '../spec/metadata-json.ts';
import { findTable, type Run } from './run.ts';

/** A table that cannot be loaded is left out: the chores that need it say so. */
export async function measureMetadata(run: Run, name: string): Promise<void> {
  const table = await findTable(run, name).catch(() => undefined);
  if (!table) return;
  const bytes = Buffer.byteLength(metadataToJson(table.metadata));
  if (bytes <= (run.report.largestMetadata?.bytes ?? 0)) return;
  run.report.largestMetadata = { table: name, bytes, snapshots: table.metadata.snapshots.length };
}
