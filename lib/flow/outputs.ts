// Collects what the toTable and toTopic steps make of one batch.
import { decodeJson } from '../decode/json.ts';
import { textOf } from '../decode/raw.ts';
import { BRANCH_RULE, isBranchName, isNamePart, isNamespace, NAME_RULE, splitTableName } from '../pipeline/check.ts';
import type { OutputMessage, KafkaRecord } from '../pipeline/record.ts';
import { computesTarget, type TableStep, type TopicStep } from '../pipeline/steps.ts';
import type { TableDefinition } from '../pipeline/table.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import { copyValue } from './copy-value.ts';
import { ITEM_BYTES, ownBytes } from './heap-bytes.ts';
import { call, type Item } from './item.ts';
import { outputMessage } from './output-message.ts';

/** What is bound for one table: for each item, its value and whether that deletes a key. */
export class Routed {
  /** As with Item. */
  static readonly keptAlive = new Routed();

  readonly items: Item[] = [];
  readonly values: unknown[] = [];
  readonly isDelete: boolean[] = [];

  get length(): number {
    return this.items.length;
  }

  add(item: Item, value: unknown, isDelete = false): void {
    this.items.push(item);
    this.values.push(value);
    this.isDelete.push(isDelete);
  }

  filter(keeps: (item: Item, index: number) => boolean): Routed {
    const kept = new Routed();
    this.items.forEach((item, index) => keeps(item, index) && kept.add(item, this.values[index], this.isDelete[index]));
    return kept;
  }
}

// A class, since V8 learns to make a literal's objects in the old generation, where they keep their whole batch alive.
export class RoutedMessage {
  readonly item: Item;
  readonly message: OutputMessage;

  constructor(item: Item, message: OutputMessage) {
    this.item = item;
    this.message = message;
  }
}

export interface Route {
  target: Target;
  definition: TableDefinition;
  /** Set if the target was computed. */
  maxTables?: number;
  routed: Routed;
}

export class Outputs {
  /** By target key. */
  readonly #routes = new Map<string, Route>();
  #messages: RoutedMessage[] = [];
  readonly #fixedRoutes = new Map<TableStep, Route>();

  /** Rows are converted after the last step, so a value that a later step may change is copied. */
  addRow(step: TableStep, item: Item, mayChangeLater: boolean): void {
    if (item.hasFailed || (step.when && !call(step.when, item))) return;
    const isDelete = Boolean(step.deleteWhen && call(step.deleteWhen, item));
    const value = step.row ? call(step.row, item) : item.value;
    this.#routeOf(step, item).routed.add(item, mayChangeLater ? heldCopy(item, value) : value, isDelete);
  }

  addTombstone(step: TableStep, item: Item): void {
    const keyColumns = step.table.upsertKey;
    if (!keyColumns) return;
    if (computesTarget(step))
      throw new Error('A tombstone has no value to compute a table from. Use deleteWhen instead');
    const value = step.tombstoneKey ? step.tombstoneKey(item.record) : keyOfTombstone(item.record, keyColumns);
    this.#routeOf(step, item).routed.add(item, value, true);
  }

  addMessage(step: TopicStep, item: Item): void {
    if (item.hasFailed || (step.when && !call(step.when, item))) return;
    const message = outputMessage(step, item);
    const computedBytes = ((step.key && message.key?.length) ?? 0) + ((step.value && message.value?.length) ?? 0);
    item.hold(ITEM_BYTES * message.headers.length + computedBytes);
    this.#messages.push(new RoutedMessage(item, message));
  }

  /** With the values of the records before that index. Infinity spares a pass over them all. */
  routesBefore(end: number): Route[] {
    const before = (routed: Routed) => (end === Infinity ? routed : routed.filter(({ root }) => root.index < end));
    return [...this.#routes.values()]
      .map((route) => ({ ...route, routed: before(route.routed) }))
      .filter(({ routed }) => routed.length > 0);
  }

  /** Forgets the records before that index, and gives their messages. */
  dropBefore(end: number): RoutedMessage[] {
    const stays = (output: { item: Item }) => end < Infinity && output.item.root.index >= end;
    for (const route of this.#routes.values()) {
      route.routed = end === Infinity ? new Routed() : route.routed.filter(({ root }) => root.index >= end);
    }
    const dropped = this.#messages.filter((each) => !stays(each));
    this.#messages = this.#messages.filter(stays);
    return dropped;
  }

  #routeOf(step: TableStep, item: Item): Route {
    const fixed = this.#fixedRoutes.get(step);
    if (fixed) return fixed;
    const isComputed = computesTarget(step);
    const target = isComputed ? computedTarget(step, item) : { table: step.table.name, branch: step.table.branch };
    const key = targetKey(target);
    const route = this.#routes.get(key) ?? { target, definition: step.table, routed: new Routed() };
    if (route.definition !== step.table) throw new Error(`The table ${target.table} is written by another step`);
    this.#routes.set(key, route);
    if (isComputed) route.maxTables ??= step.maxTables;
    else this.#fixedRoutes.set(step, route);
    return route;
  }
}

function heldCopy(item: Item, value: unknown): unknown {
  const copies = new Map<object, unknown>();
  const copy = copyValue(value, copies);
  for (const each of copies.values()) item.hold(ownBytes(each));
  return copy;
}

function computedTarget(step: TableStep, item: Item): Target {
  const declared = splitTableName(step.table.name);
  const namespace = step.namespace ? call(step.namespace, item) : declared.namespace;
  if (!isNamespace(namespace)) throw new Error(`The computed namespace is not dotted parts of ${NAME_RULE}`);
  const name = step.name ? call(step.name, item) : declared.shortName;
  if (!isNamePart(name)) throw new Error(`The computed table name is not made of ${NAME_RULE}`);
  const branch = step.branch ? call(step.branch, item) : step.table.branch;
  if (!isBranchName(branch)) throw new Error(`The computed branch is not made of ${BRANCH_RULE}`);
  return { table: `${namespace}.${name}`, branch };
}

/** A JSON object of the key columns, or the bare text of the only one. */
function keyOfTombstone({ key }: KafkaRecord, keyColumns: readonly string[]): unknown {
  if (!key?.length) throw new Error('The tombstone has no key, so it names no row to delete');
  const text = textOf(key);
  if (keyColumns.length === 1) return text.startsWith('{') ? decodeJson(key) : { [keyColumns[0]!]: text };
  if (text.trimStart().startsWith('{')) return decodeJson(key);
  throw new Error(`The tombstone's key is not a JSON object of ${keyColumns.join(', ')}. Read it with tombstoneKey`);
}
