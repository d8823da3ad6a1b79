// Reads a file that calve wrote as it is stored, a batch for each row group, under the table's current schema.
import { asBuffer } from '../spec/values.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import type { BatchColumn, ColumnBatch } from './batch.ts';
import { type LeafColumn, NO_VALUES } from './columns.ts';
import type { FileSchema, Leaf, Levels } from './file-schema.ts';
import { chunkStart, FOOTER_CHECKSUM_BYTES, footerChecksum, Repetition, type RowGroup, WRITER } from './format.ts';
import { type OpenFile, withOpenFile } from './open-file.ts';
import type { StoredLeaf } from './page-decoder.ts';
import { type Node, treeOf } from './schema-tree.ts';
import { StoredChunk } from './stored-chunk.ts';
import { storedTypeOf } from './stored-type.ts';

/** Where a leaf comes from: a chunk of the file, or if the file lacks it, the struct that would have held it. */
type Source = number | Holder;

interface Holder extends Levels {
  /** One of its leaves shows where it is there. The table's own struct needs none. */
  witness?: Levels & { node: Node };
}

/** Ends with false, having given nothing, if the file is another writer's or its columns must be converted. */
export function readStoredBatches(store: ObjectStore, file: { path: string; sizeBytes: number }, schema: FileSchema) {
  return withOpenFile(store, file, async function* (open): AsyncGenerator<ColumnBatch, boolean> {
    const { createdBy, schema: elements, rowGroups } = open.footer;
    const sources: Source[] = [];
    const top = { definition: 0, repetition: 0 };
    if (createdBy !== WRITER) return false;
    await assertFooterIntact(open);
    if (!matchGroup(treeFor(schema), treeOf(elements), top, sources, schema.defaultedIds)) return false;
    for (const group of rowGroups) yield await readGroup(open, group, schema.leaves, sources);
    return true;
  });
}

async function assertFooterIntact({ getRange, footerRange: [start, end] }: OpenFile): Promise<void> {
  const bytes = await getRange(start - FOOTER_CHECKSUM_BYTES, end);
  const [checksum, footer] = [bytes.subarray(0, FOOTER_CHECKSUM_BYTES), bytes.subarray(FOOTER_CHECKSUM_BYTES)];
  if (!footerChecksum([footer]).equals(checksum)) throw new Error('its footer does not match its checksum');
}

const trees = new WeakMap<FileSchema, Node>();

function treeFor(schema: FileSchema): Node {
  if (!trees.has(schema)) trees.set(schema, treeOf(schema.elements));
  return trees.get(schema)!;
}

function levelsOf({ element }: Node, { definition, repetition }: Levels): Levels {
  return {
    definition: definition + Number(element.repetition !== Repetition.required),
    repetition: repetition + Number(element.repetition === Repetition.repeated),
  };
}

/** Adds the source of each wanted leaf. False if a field's type has changed, or whether it is required, or it takes its default. */
function matchGroup(wanted: Node, stored: Node, levels: Levels, sources: Source[], defaultedIds: Set<number>): boolean {
  const idOf = ({ element }: Node) => element.fieldId ?? element.name;
  const byId = new Map(stored.children.map((child) => [idOf(child), child]));
  const holder: Holder = { ...levels, witness: levels.definition > 0 ? firstLeafOf(stored, levels) : undefined };
  const addMissing = ({ children }: Node): void =>
    void (children.length > 0 ? children.forEach(addMissing) : sources.push(holder));
  return wanted.children.every((child) => {
    const match = byId.get(idOf(child));
    if (!match) {
      addMissing(child);
      return child.element.repetition === Repetition.optional && !defaultedIds.has(child.element.fieldId!);
    }
    if (match.element.repetition !== child.element.repetition) return false;
    if (storedTypeOf(match.element) !== storedTypeOf(child.element)) return false;
    return child.children.length > 0
      ? matchGroup(child, match, levelsOf(child, levels), sources, defaultedIds)
      : sources.push(match.index);
  });
}

function firstLeafOf(node: Node, levels: Levels): Holder['witness'] {
  const [first] = node.children;
  return first ? firstLeafOf(first, levelsOf(first, levels)) : { node, ...levels };
}

async function readGroup(
  { getRange }: OpenFile,
  group: RowGroup,
  leaves: Leaf[],
  sources: Source[],
): Promise<ColumnBatch> {
  const { rowCount, fileOffset = 0, compressedBytes = 0 } = group;
  const bytes = asBuffer(await getRange(fileOffset, fileOffset + compressedBytes));
  const chunkAt = (index: number, leaf: StoredLeaf) => {
    const { meta } = group.columns[index]!;
    const start = chunkStart(meta) - fileOffset;
    if (leaf.repetition === 0 && meta.valueCount !== rowCount) throw new Error('the row counts in its footer disagree');
    return new StoredChunk(leaf, meta, bytes.subarray(start, start + meta.compressedBytes));
  };
  const nulls = new Map<Holder, Pick<LeafColumn, 'length' | 'definitions' | 'repetitions'>>();
  const columns = sources.map((source, index): BatchColumn => {
    const leaf = leaves[index]!;
    if (typeof source === 'number') return chunkAt(source, leaf);
    if (!nulls.has(source)) {
      const { witness } = source;
      const { physical = 0, length: width = 0 } = witness?.node.element ?? {};
      const column = witness && chunkAt(witness.node.index, { ...witness, physical, width }).decode();
      nulls.set(
        source,
        column ? levelsUpTo(source, column) : { length: rowCount, definitions: new Uint8Array(rowCount) },
      );
    }
    const { length, definitions, repetitions = new Uint8Array(leaf.repetition > 0 ? length : 0) } = nulls.get(source)!;
    return {
      length,
      defined: leaf.definition,
      definitions,
      repetitions: leaf.repetition > 0 ? repetitions : undefined,
      values: NO_VALUES,
    };
  });
  return { rowCount, columns };
}

/** Those of a field that is null in every struct: an entry for each struct, and for each null or empty list above. */
function levelsUpTo(holder: Levels, { length, defined, definitions, repetitions }: LeafColumn) {
  const entries = Uint32Array.from({ length }, (_, entry) => entry).filter(
    (entry) => (repetitions?.[entry] ?? 0) <= holder.repetition,
  );
  return {
    length: entries.length,
    definitions: Uint8Array.from(entries, (entry) => Math.min(definitions?.[entry] ?? defined, holder.definition)),
    repetitions: Uint8Array.from(entries, (entry) => repetitions?.[entry] ?? 0),
  };
}
