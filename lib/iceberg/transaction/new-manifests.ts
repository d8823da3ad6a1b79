import { type DataFile, fileKey, type ManifestEntry, type ManifestFile } from '../../spec/data-file.ts';
import { ManifestWriter } from '../../spec/manifest-writer.ts';
import { CatalogError, type Table } from '../catalog/catalog.ts';
import { openManifests } from './manifest-files.ts';
import { targetManifestBytes } from './merge-plan.ts';

type Grouping = Pick<ManifestFile, 'content' | 'specId'>;

const groupingOf = (file: DataFile): Grouping => ({
  content: file.content === 'data' ? 'data' : 'deletes',
  specId: file.specId,
});
const keyOf = ({ content, specId }: Grouping): string => `${content} ${specId}`;

/** Writes the manifests of one attempt at one snapshot. */
export class NewManifests {
  readonly written: ManifestFile[] = [];
  /** The parent's manifests whose place the written ones take. */
  readonly replaced = new Set<ManifestFile>();
  readonly #unnumberedRows = new Map<ManifestFile, number>();
  readonly #table: Table;
  readonly #snapshotId: bigint;
  readonly #sequenceNumber: number;
  readonly #pathStem: string;

  constructor(table: Table, attempt: { snapshotId: bigint; sequenceNumber: number; pathStem: string }) {
    this.#table = table;
    this.#snapshotId = attempt.snapshotId;
    this.#sequenceNumber = attempt.sequenceNumber;
    this.#pathStem = attempt.pathStem;
  }

  async add(files: readonly DataFile[], dataSequenceNumber = this.#sequenceNumber): Promise<void> {
    const targetBytes = targetManifestBytes(this.#table.metadata);
    for (const alike of Map.groupBy(files, (file) => keyOf(groupingOf(file))).values()) {
      let writer: ManifestWriter | undefined;
      for (const file of alike) {
        writer ??= this.#open(groupingOf(file));
        writer.add({
          status: 'added',
          snapshotId: this.#snapshotId,
          sequenceNumber: file.content === 'data' ? dataSequenceNumber : this.#sequenceNumber,
          fileSequenceNumber: this.#sequenceNumber,
          file,
        });
        if (writer.sizeBytes <= targetBytes) continue;
        await this.#save(writer);
        writer = undefined;
      }
      if (writer) await this.#save(writer);
    }
  }

  /** Rewrites the manifests that list the files, and returns the files as those described them. */
  async remove(files: readonly DataFile[], manifests: readonly ManifestFile[]): Promise<DataFile[]> {
    const keys = new Set(files.map(fileKey));
    const groupings = new Set(files.map((file) => keyOf(groupingOf(file))));
    const candidates = manifests.filter((manifest) => groupings.has(keyOf(manifest)));
    const isRemoved = (entry: ManifestEntry): boolean => keys.has(fileKey(entry.file));
    const removed: DataFile[] = [];
    for await (const { manifest, liveEntries } of openManifests(this.#table, candidates)) {
      if (!some(liveEntries(), isRemoved)) continue;
      const writer = this.#open(manifest);
      const gone: ManifestEntry[] = [];
      for (const entry of liveEntries()) {
        if (isRemoved(entry)) gone.push(entry);
        else writer.add({ ...entry, status: 'existing' });
      }
      // Last, since readers differ on whether a deleted file takes row ids from those after it.
      for (const entry of gone) {
        removed.push(entry.file);
        writer.add({ ...entry, status: 'deleted', snapshotId: this.#snapshotId });
      }
      await this.#save(writer);
      this.replaced.add(manifest);
    }
    for (const file of removed) keys.delete(fileKey(file));
    const [missing] = keys;
    if (missing !== undefined) {
      throw new CatalogError('conflict', `Cannot remove ${missing} from ${this.#table.name}: it is no longer live`);
    }
    return removed;
  }

  /** The manifests must have one spec and one kind of content. */
  async merge(manifests: readonly ManifestFile[]): Promise<void> {
    let writer: ManifestWriter | undefined;
    for await (const { manifest, liveEntries } of openManifests(this.#table, manifests)) {
      writer ??= this.#open(manifest);
      for (const entry of liveEntries()) writer.add({ ...entry, status: 'existing' });
      this.replaced.add(manifest);
    }
    if (writer) await this.#save(writer);
  }

  /** Gives row ids to the data manifests that have none, as new ones and those from before an upgrade. */
  numbered(manifests: readonly ManifestFile[], firstRowId: number): { manifests: ManifestFile[]; rows: number } {
    let rows = 0;
    const withIds = manifests.map((manifest) => {
      if (manifest.content !== 'data' || manifest.firstRowId !== undefined) return manifest;
      const first = firstRowId + rows;
      rows +=
        this.#unnumberedRows.get(manifest) ?? manifest.rows.added + manifest.rows.existing + manifest.rows.deleted;
      return { ...manifest, firstRowId: first };
    });
    return { manifests: withIds, rows };
  }

  #open({ content, specId }: Grouping): ManifestWriter {
    const kind = { content, specId, addedSnapshotId: this.#snapshotId, sequenceNumber: this.#sequenceNumber };
    return new ManifestWriter(this.#table.metadata, kind);
  }

  async #save(writer: ManifestWriter): Promise<void> {
    const { bytes, manifest } = writer.finish(`${this.#pathStem}-m${this.written.length}.avro`);
    await this.#table.store.put(manifest.path, bytes);
    this.written.push(manifest);
    this.#unnumberedRows.set(manifest, writer.unnumberedRows);
  }
}

function some<T>(items: Iterable<T>, matches: (item: T) => boolean): boolean {
  for (const item of items) if (matches(item)) return true;
  return false;
}
