// What each step does to a group of items.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { LIMITS } from '../limits.ts';
import type { Step, StepFunction } from '../pipeline/steps.ts';
import { asyncMapper } from './async-step.ts';
import { enricher } from './enrich-step.ts';
import { ITEM_BYTES, ownBytes } from './heap-bytes.ts';
import { call, eachItem, Item, setField } from './item.ts';
import type { OpenLookup } from './lookup.ts';
import type { Outputs } from './outputs.ts';

export interface Pass {
  outputs: Outputs;
  /** The memory that the caller means to fill. */
  bytes: number;
  /** Takes the items that the step is to be given again later. */
  putOff: (items: Item[]) => void;
}

type Runner = (items: Item[], pass: Pass) => Item[] | Promise<Item[]>;

/** About 10,000 items. Later steps may make much more of each, which shows only when the group has been through them. */
const GROUP_BYTES = 3 * 1024 * 1024;

export function stepRunners(steps: readonly Step[], openLookup: OpenLookup): Runner[] {
  return steps.map((step, index) => runnerOf(step, steps.slice(0, index), steps.slice(index + 1), openLookup));
}

/** Whether values are still the decoder's own objects, which nothing else holds, so a field may be set in place. */
function isUnshared(earlier: readonly Step[]): boolean {
  return earlier.every(({ kind }) => kind === 'filter' || kind === 'classify' || kind === 'enrich');
}

/** Whether the step calls a function that makes one value of another, and so may well change it in place. */
function reshapes(step: Step): boolean {
  if (step.kind === 'toTable') return step.row !== undefined;
  if (step.kind === 'toTopic') return step.value !== undefined;
  return step.kind === 'map' || step.kind === 'flatMap' || step.kind === 'mapAsync' || step.kind === 'validate';
}

function runnerOf(step: Step, earlier: readonly Step[], later: readonly Step[], openLookup: OpenLookup): Runner {
  const inPlace = isUnshared(earlier);
  const mayChangeLater = later.some(reshapes);
  switch (step.kind) {
    case 'filter':
      return (items) => eachItem(items, (item) => Boolean(call(step.run, item)));
    case 'map':
      return (items) => eachItem(items, (item) => void (item.value = call(step.run, item)));
    case 'classify':
      return (items) => eachItem(items, (item) => setField(item, step.field, call(step.run, item), inPlace));
    case 'flatMap':
      return (items, pass) => split(items, step.run, pass);
    case 'validate':
      return (items) => validate(items, step.schema);
    case 'mapAsync':
      return asyncMapper(step);
    case 'enrich':
      return enricher(step, inPlace, openLookup);
    case 'toTable':
      return (items, { outputs }) => eachItem(items, (item) => outputs.addRow(step, item, mayChangeLater));
    case 'toTopic':
      return (items, { outputs }) => eachItem(items, (item) => outputs.addMessage(step, item));
  }
}

/** Splits the items of whole records, until there is a group of children, and puts off the rest. */
function split(items: Item[], run: StepFunction, { bytes, putOff }: Pass): Item[] {
  const made: Item[] = [];
  let leftBytes = Math.min(bytes, GROUP_BYTES);
  let start = 0;
  while (start < items.length && leftBytes > 0) {
    const { root } = items[start]!;
    const before = { count: made.length, bytes: root.bytes };
    for (; items[start]?.root === root; start++) {
      const item = items[start]!;
      try {
        if (!root.failure) item.children = childrenOf(item, run, LIMITS.rowsPerRecord - (made.length - before.count));
        for (const child of item.children ?? []) made.push(child);
      } catch (error) {
        item.fail('transformation_error', error);
      }
    }
    leftBytes -= root.bytes - before.bytes;
  }
  putOff(items.slice(start));
  return made;
}

function childrenOf(item: Item, run: StepFunction, most: number): Item[] {
  const values = call(run, item) as Iterable<unknown> | null;
  if (typeof values !== 'object' || !values?.[Symbol.iterator]) throw new Error('flatMap did not return a list');
  const children: Item[] = [];
  for (const value of values) {
    if (children.length >= most) {
      throw new Error(`flatMap made more than the limit of ${LIMITS.rowsPerRecord} rows of one record`);
    }
    children.push(new Item(item.record, value, item, children.length));
    item.hold(ITEM_BYTES + ownBytes(value));
    if (item.hasFailed) return [];
  }
  return children;
}

async function validate(items: Item[], schema: StandardSchemaV1): Promise<Item[]> {
  for (const item of items) {
    try {
      const outcome = schema['~standard'].validate(item.value);
      const result = outcome instanceof Promise ? await outcome : outcome;
      if (result.issues) item.fail('validation_error', result.issues.slice(0, 20).map(describeIssue).join('; '));
      else item.value = result.value;
    } catch (error) {
      item.fail('validation_error', error);
    }
  }
  return items.filter((item) => !item.failure);
}

function describeIssue({ path = [], message }: StandardSchemaV1.Issue): string {
  const field = path.map((part) => String(typeof part === 'object' ? part.key : part)).join('.');
  return field ? `${field}: ${message}` : message;
}
