// What a catalog server does with a commit, with the checks of Java's TableMetadata.Builder.
import { isDeepStrictEqual } from 'node:util';
import type { PartitionSpec, Snapshot, SnapshotRef, TableMetadata } from '../../spec/metadata.ts';
import type { Schema } from '../../spec/schema.ts';
import { currentSchema, integerProperty, layoutOf, refOf, snapshotById } from '../../spec/table.ts';
import { highestFieldId } from '../../spec/types.ts';
import { CatalogError, type Requirement, type Table, type TableChange, type Update } from './catalog.ts';
import { assertBinds } from './new-metadata.ts';

const LAST_ADDED = -1;
const MAX_CLOCK_SKEW_MS = 60_000;

type Comparison = [subject: string, expected: string | number | bigint | null, actual: string | number | bigint | null];

function comparisonFor(metadata: TableMetadata, requirement: Requirement): Comparison {
  switch (requirement.type) {
    case 'assert-table-uuid':
      return ['UUID', requirement.uuid.toLowerCase(), metadata['table-uuid'].toLowerCase()];
    case 'assert-ref-snapshot-id': {
      const actual = refOf(metadata, requirement.ref)?.['snapshot-id'] ?? null;
      return [`ref "${requirement.ref}"`, requirement['snapshot-id'], actual];
    }
    case 'assert-current-schema-id':
      return ['current schema', requirement['current-schema-id'], metadata['current-schema-id']];
    case 'assert-last-assigned-field-id':
      return ['last field id', requirement['last-assigned-field-id'], metadata['last-column-id']];
    case 'assert-last-assigned-partition-id':
      return ['last partition field id', requirement['last-assigned-partition-id'], metadata['last-partition-id']];
    case 'assert-default-spec-id':
      return ['default spec', requirement['default-spec-id'], metadata['default-spec-id']];
  }
}

function without<T>(record: Record<string, T>, drop: (key: string, value: T) => boolean): Record<string, T> {
  return Object.fromEntries(Object.entries(record).filter(([key, value]) => !drop(key, value)));
}

/** Replaces the parts that it changes, so the metadata it starts from is never altered. */
class MetadataBuilder {
  readonly #name: string;
  readonly #next: TableMetadata;
  readonly #addedSnapshots = new Set<bigint>();
  #addedSchemaId?: number;
  #addedSpecId?: number;

  constructor(name: string, base: TableMetadata, nowMs: number) {
    this.#name = name;
    this.#next = { ...base, 'last-updated-ms': Math.max(nowMs, base['last-updated-ms']) };
  }

  apply(update: Update): void {
    const next = this.#next;
    switch (update.action) {
      case 'add-snapshot':
        return this.#addSnapshot(update.snapshot);
      case 'set-snapshot-ref': {
        const { action, 'ref-name': name, ...ref } = update;
        return this.#setRef(name, ref);
      }
      case 'remove-snapshot-ref':
        next.refs = without(next.refs, (name) => name === update['ref-name']);
        return;
      case 'remove-snapshots':
        return this.#removeSnapshots(new Set(update['snapshot-ids']));
      case 'set-properties':
        next.properties = { ...next.properties, ...update.updates };
        return;
      case 'remove-properties':
        next.properties = without(next.properties, (key) => update.removals.includes(key));
        return;
      case 'add-schema':
        return this.#addSchema(update.schema, update['last-column-id']);
      case 'set-current-schema':
        return this.#setCurrentSchema(update['schema-id']);
      case 'remove-schemas':
        return this.#removeSchemas(new Set(update['schema-ids']));
      case 'add-spec':
        return this.#addSpec(update.spec);
      case 'set-default-spec':
        return this.#setDefaultSpec(update['spec-id']);
    }
  }

  build(): TableMetadata {
    return { ...this.#next, 'current-snapshot-id': refOf(this.#next, 'main')?.['snapshot-id'] };
  }

  #invalid(reason: string, kind: CatalogError['kind'] = 'refused'): CatalogError {
    return new CatalogError(kind, `Cannot commit to ${this.#name}: ${reason}`);
  }

  #addSnapshot(snapshot: Snapshot): void {
    const next = this.#next;
    const { 'snapshot-id': id, 'sequence-number': sequenceNumber } = snapshot;
    if (snapshotById(next, id)) throw this.#invalid(`snapshot ${id} exists already`, 'conflict');
    const last = next['last-sequence-number'];
    if (sequenceNumber <= last && snapshot['parent-snapshot-id'] !== undefined) {
      throw this.#invalid(`sequence number ${sequenceNumber} is not above the table's ${last}`, 'conflict');
    }
    if (next['format-version'] >= 3) {
      const { 'first-row-id': firstRowId = -1, 'added-rows': rows = 0 } = snapshot;
      if (firstRowId < (next['next-row-id'] ?? 0)) {
        throw this.#invalid(`the first row id of snapshot ${id} is not above the table's last`, 'conflict');
      }
      next['next-row-id'] = firstRowId + rows;
    }
    next.snapshots = [...next.snapshots, snapshot];
    next['last-sequence-number'] = Math.max(last, sequenceNumber);
    next['last-updated-ms'] = Math.max(next['last-updated-ms'], snapshot['timestamp-ms']);
    this.#addedSnapshots.add(id);
  }

  #setRef(name: string, ref: SnapshotRef): void {
    const next = this.#next;
    const id = ref['snapshot-id'];
    const snapshot = snapshotById(next, id);
    if (!snapshot) throw this.#invalid(`"${name}" cannot point to the unknown snapshot ${id}`);
    if (name === 'main' && ref.type !== 'branch') throw this.#invalid('main must be a branch');
    if (name === 'main' && refOf(next, name)?.['snapshot-id'] !== id) {
      const atMs = this.#addedSnapshots.has(id) ? snapshot['timestamp-ms'] : next['last-updated-ms'];
      if (atMs < (next['snapshot-log'].at(-1)?.['timestamp-ms'] ?? 0) - MAX_CLOCK_SKEW_MS) {
        throw this.#invalid(`snapshot ${id} is dated over a minute before the one it follows`, 'conflict');
      }
      next['snapshot-log'] = [...next['snapshot-log'], { 'snapshot-id': id, 'timestamp-ms': atMs }];
    }
    next.refs = { ...next.refs, [name]: ref };
  }

  #removeSnapshots(ids: ReadonlySet<bigint>): void {
    const next = this.#next;
    const stays = (item: { 'snapshot-id': bigint }): boolean => !ids.has(item['snapshot-id']);
    next.snapshots = next.snapshots.filter(stays);
    next.statistics = next.statistics.filter(stays);
    next['partition-statistics'] = next['partition-statistics'].filter(stays);
    next.refs = without(next.refs, (_name, ref) => !stays(ref));
    // A history with a hole would answer time travel with the wrong snapshot, so all before the hole goes too.
    next['snapshot-log'] = next['snapshot-log'].slice(next['snapshot-log'].findLastIndex((entry) => !stays(entry)) + 1);
  }

  #addSchema(schema: Schema, lastColumnId = 0): void {
    const next = this.#next;
    const shapeOf = (each: Schema): unknown => [each.fields, each['identifier-field-ids'] ?? []];
    const same = next.schemas.find((each) => isDeepStrictEqual(shapeOf(each), shapeOf(schema)));
    this.#addedSchemaId = same?.['schema-id'] ?? Math.max(...next.schemas.map((each) => each['schema-id'])) + 1;
    if (!same) next.schemas = [...next.schemas, { ...schema, 'schema-id': this.#addedSchemaId }];
    next['last-column-id'] = Math.max(next['last-column-id'], lastColumnId, highestFieldId(schema));
  }

  #setCurrentSchema(requestedId: number): void {
    const id = requestedId === LAST_ADDED ? this.#addedSchemaId : requestedId;
    const schema = this.#next.schemas.find((each) => each['schema-id'] === id);
    if (!schema) throw this.#invalid(`there is no schema ${requestedId}`);
    this.#next['current-schema-id'] = schema['schema-id'];
  }

  #removeSchemas(ids: ReadonlySet<number>): void {
    const next = this.#next;
    if (ids.has(next['current-schema-id'])) throw this.#invalid('the current schema cannot be removed');
    next.schemas = next.schemas.filter((schema) => !ids.has(schema['schema-id']));
  }

  #addSpec({ fields }: PartitionSpec): void {
    const next = this.#next;
    const specs = next['partition-specs'];
    assertBinds(currentSchema(next), fields);
    const same = specs.find((each) => isDeepStrictEqual(each.fields, fields));
    this.#addedSpecId = same?.['spec-id'] ?? Math.max(...specs.map((each) => each['spec-id'])) + 1;
    if (!same) next['partition-specs'] = [...specs, { 'spec-id': this.#addedSpecId, fields }];
    next['last-partition-id'] = Math.max(next['last-partition-id'], ...fields.map((field) => field['field-id']));
  }

  #setDefaultSpec(requestedId: number): void {
    const id = requestedId === LAST_ADDED ? this.#addedSpecId : requestedId;
    const spec = this.#next['partition-specs'].find((each) => each['spec-id'] === id);
    if (!spec) throw this.#invalid(`there is no partition spec ${requestedId}`);
    this.#next['default-spec-id'] = spec['spec-id'];
  }
}

export function applyChange(table: Omit<Table, 'store'>, change: TableChange, nowMs: number): TableMetadata {
  const base = table.metadata;
  for (const requirement of change.requirements) {
    const [subject, expected, actual] = comparisonFor(base, requirement);
    if (expected === actual) continue;
    const difference = `its ${subject} is ${actual ?? 'absent'}, not ${expected ?? 'absent'}`;
    throw new CatalogError('conflict', `Table ${table.name} has changed: ${difference}`);
  }
  const builder = new MetadataBuilder(table.name, base, Math.floor(nowMs));
  for (const update of change.updates) builder.apply(update);
  const next = builder.build();
  if (next['current-schema-id'] !== base['current-schema-id'] || next['default-spec-id'] !== base['default-spec-id']) {
    const { schema, spec, sortOrder } = layoutOf(next);
    assertBinds(schema, [...spec.fields, ...sortOrder.fields]);
  }
  const keptVersions = Math.max(1, integerProperty(next, 'write.metadata.previous-versions-max', 100));
  const previous = { 'metadata-file': table.metadataLocation, 'timestamp-ms': base['last-updated-ms'] };
  return { ...next, 'metadata-log': [...base['metadata-log'], previous].slice(-keptVersions) };
}
