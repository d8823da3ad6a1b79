// Takes a batch through the flow, one step at a time.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { LIMITS } from '../limits.ts';
import type { Step, StepFunction } from '../pipeline/steps.ts';
import { asyncMapper } from './async-step.ts';
import { enricher } from './enrich-step.ts';
import { call, eachItem, Item, setField } from './item.ts';
import type { OpenLookup } from './lookup.ts';
import type { Outputs } from './outputs.ts';

type Runner = (items: Item[], outputs: Outputs) => Item[] | Promise<Item[]>;

/** Made once for a process, so that concurrency bounds and lookup caches span partitions and batches. */
export function stepRunner(steps: readonly Step[], openLookup: OpenLookup) {
  const runners = steps.map((step, index) => runnerOf(step, steps.slice(0, index), steps.slice(index + 1), openLookup));
  return async (decoded: Item[], outputs: Outputs): Promise<void> => {
    let items = decoded;
    for (const run of runners) items = await run(items, outputs);
  };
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
      return (items) => split(items, step.run);
    case 'validate':
      return (items) => validate(items, step.schema);
    case 'mapAsync':
      return asyncMapper(step);
    case 'enrich':
      return enricher(step, inPlace, openLookup);
    case 'toTable':
      return (items, outputs) => eachItem(items, (item) => outputs.addRow(step, item, mayChangeLater));
    case 'toTopic':
      return (items, outputs) => eachItem(items, (item) => outputs.addMessage(step, item));
  }
}

function split(items: Item[], run: StepFunction): Item[] {
  const madeOf = new Map<Item, number>();
  const parents = eachItem(items, (item) => {
    const values = call(run, item) as Iterable<unknown> | null;
    if (typeof values !== 'object' || !values?.[Symbol.iterator]) throw new Error('flatMap did not return a list');
    const before = madeOf.get(item.root) ?? 0;
    const children: Item[] = [];
    for (const value of values) {
      if (before + children.length >= LIMITS.rowsPerRecord) {
        throw new Error(`flatMap made more than the limit of ${LIMITS.rowsPerRecord} rows of one record`);
      }
      children.push(new Item(item.record, value, item, children.length));
    }
    madeOf.set(item.root, before + children.length);
    item.children = children;
  });
  return parents.flatMap((item) => item.children ?? []);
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
