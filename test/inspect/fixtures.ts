import { readRows } from '../../lib/iceberg/scan/read-file.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { auditPipeline } from '../../lib/inspect/audit.ts';
import { traceFiles } from '../../lib/inspect/file-lineage.ts';
import { traceOffset } from '../../lib/inspect/offset-lineage.ts';
import { decodeStored, encodeStored } from '../../lib/log/codec.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { Lake } from '../maintain/fixtures.ts';

export const CHAIN = '1/in/0';
export const BRIEF_HISTORY = { maintenance: { expireSnapshots: { afterDays: 1, keepAtLeast: 1 } } };

export class Inspected extends Lake {
  audit() {
    return auditPipeline(this.pipeline, this.ports);
  }

  /** Each discrepancy as `kind: message`. */
  async faults() {
    return (await this.audit()).discrepancies.map(({ kind, message }) => `${kind}: ${message}`);
  }

  offset(offset, partition = 0) {
    return traceOffset(this.pipeline, this.ports, { generation: '1', topic: 'in', partition }, offset);
  }

  async lineage(query = {}) {
    const notes = [];
    const files = await Array.fromAsync(traceFiles(this.pipeline, this.ports, query, (note) => notes.push(note)));
    return { files, notes };
  }

  /** The data files, in the order of their entries. */
  async staged() {
    return (await this.files()).sort((a, b) => a.path.localeCompare(b.path, 'en', { numeric: true }));
  }

  async head() {
    return (await this.snapshotIds()).at(-1);
  }

  /** As another engine would, leaving no receipt. */
  async compactElsewhere(files, keep = (rows) => rows) {
    const layout = layoutOf((await this.table()).metadata);
    const rows = [];
    for (const file of files) for await (const batch of readRows(this.store, file, layout.schema)) rows.push(...batch);
    const written = await writeDataFiles(this.store, layout, keep(rows), this.host.randomBytes(6).toString('hex'));
    const add = written.map(({ file }) => file);
    await this.snapshot({ operation: 'replace', add, remove: files });
    return add;
  }

  /** Leaves the head alone. */
  async expireHistory() {
    const { metadata } = await this.table();
    const ids = (await this.snapshotIds()).filter((id) => id !== metadata['current-snapshot-id']);
    await this.update({ action: 'remove-snapshots', 'snapshot-ids': ids });
  }

  /** Changes an entry where it is stored. With no change given, it is deleted. */
  tamper(position, change) {
    const items = this.items.partitions.get(`p#chain#${CHAIN}`);
    const key = String(position).padStart(16, '0');
    if (!change) return void items.delete(key);
    const entry = decodeStored(items.get(key), 'The entry');
    change(entry);
    items.set(key, encodeStored(entry));
  }
}
