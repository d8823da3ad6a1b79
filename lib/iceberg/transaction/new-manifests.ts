import type { DataFile, ManifestEntry, ManifestFile } from '../../spec/data-file.ts';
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
    const paths = new Set(files.map((file) => file.path));
    const groupings = new Set(files.map((file) => keyOf(groupingOf(file))));
    const candidates = manifests.filter((manifest) => groupings.has(keyOf(manifest)));
    const isRemoved = (entry: ManifestEntry): boolean => paths.has(entry.file.path);
    const removed: DataFile[] = [];
    for await (const { manifest, liveEntries } of openManifests(this.#table, candidates)) {
      if (!some(liveEntries(), isRemoved)) continue;
      const writer = this.#open(manifest);
      for (const entry of liveEntries()) {
        if (isRemoved(entry)) {
          removed.push(entry.file);
          writer.add({ ...entry, status: 'deleted', snapshotId: this.#snapshotId });
        } else writer.add({ ...entry, status: 'existing' });
      }
      await this.#save(writer);
      this.replaced.add(manifest);
    }
    for (const file of removed) paths.delete(file.path);
    const [gone] = paths;
    if (gone !== undefined) {
      throw new CatalogError('conflict', `Cannot remove ${gone} from ${this.#table.name}: it is no longer live`);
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

  #open({ content, specId }: Grouping): ManifestWriter {
    const kind = { content, specId, addedSnapshotId: this.#snapshotId, sequenceNumber: this.#sequenceNumber };
    return new ManifestWriter(this.#table.metadata, kind);
  }

  async #save(writer: ManifestWriter): Promise<void> {
    const { bytes, manifest } = writer.finish(`${this.#pathStem}-m${this.written.length}.avro`);
    await this.#table.store.put(manifest.path, bytes);
    this.written.push(manifest);
  }
}

function some<T>(items: Iterable<T>, matches: (item: T) => boolean): boolean {
  for (const item of items) if (matches(item)) return true;
  return false;
}
