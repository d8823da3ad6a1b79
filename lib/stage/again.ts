// Stages anew the rows that some records gave one table, after their files were lost.
import type { Item } from '../flow/item.ts';
import type { Placement } from '../log/chain-state.ts';
import { offsetsWritten, retryKey, type EntryDetails, type Write } from '../log/entry.ts';
import { keysIn } from '../log/keys.ts';
import { decodeOffsets } from '../log/offsets.ts';
import { includes } from '../log/ranges.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Slice } from './slicer.ts';
import type { Stager } from './stager.ts';
import { writeChanges } from './write-route.ts';

interface Original {
  /** The table that is to get the rows, as the pipeline names it now. */
  target: Target;
  write: Write;
  details: EntryDetails;
}

/**
 * The entry has settled each record's fate, so a record counts only if it gives as many rows as it did. Otherwise a
 * row could be lost, or land both here and by a replay of its error row. No message is sent again.
 */
export async function stageAgain(
  stager: Stager,
  records: readonly KafkaRecord[],
  placement: Placement,
  original: Original,
) {
  const slicer = stager.slicer();
  const staged: { offsets: number[]; write?: Write }[] = [];
  for (let left = records; left.length > 0;) {
    const slice = await slicer.next(left, placement);
    staged.push(await stageSlice(stager, slice, placement, original, staged.length));
    left = left.slice(slice.roots.length);
  }
  const writes = staged.flatMap(({ write }) => write ?? []);
  return {
    offsets: staged.flatMap(({ offsets }) => offsets),
    // The committer copies these files by their own schemas, so those need not be the same.
    write: writes.length > 0 ? { ...writes.at(-1)!, files: writes.flatMap(({ files }) => files) } : undefined,
  };
}

async function stageSlice(stager: Stager, batch: Slice, placement: Placement, original: Original, index: number) {
  const { target, write, details } = original;
  const retried = details.retried && new Set(details.retried);
  const isOwn = (item: Item | undefined): boolean =>
    !retried || (!!item && (retried.has(retryKey(item.record.offset, item.path)) || isOwn(item.parent)));

  let route = batch.routes.find((each) => targetKey(each.route.target) === targetKey(target));
  if (target.table === stager.pipeline.errors.table.name) {
    const elsewhere = details.writes.filter((other) => targetKey(other) !== targetKey(write)).flatMap(offsetsWritten);
    for (const root of batch.roots) {
      if (retried || root.failures().length > 0 || includes(elsewhere, root.record.offset)) continue;
      root.fail('transformation_error', 'Its error row was lost, and it no longer fails. Run "calve replay --errors"');
    }
    const failed = batch.roots.flatMap((root) => root.failures()).filter(isOwn);
    route = failed.length > 0 ? await stager.convertErrors(failed, placement) : undefined;
  } else if (route) {
    const keys = write.upsert && new Set(keysIn(write).map(String));
    const changes = route.changes.filter(({ item }) => !item.hasFailed && isOwn(item));
    const latest = keys && new Map(changes.map((change) => [String([change.key, change.item.record.offset]), change]));
    route = {
      ...route,
      changes: latest ? [...latest].flatMap(([key, change]) => (keys.has(key) && change.row ? change : [])) : changes,
    };
  }

  const logged = Map.groupBy(
    write.files.flatMap(({ offsets }) => decodeOffsets(offsets)),
    (offset) => offset,
  );
  const made = [...Map.groupBy(route?.changes ?? [], ({ item }) => item.record.offset)]
    .filter(([offset, changes]) => changes.length === logged.get(offset)?.length)
    .sort(([a], [b]) => a - b);
  const changes = made.flatMap(([, ofRecord]) => ofRecord);
  return {
    offsets: made.map(([offset]) => offset),
    write: route && (await writeChanges({ ...route, changes }, placement, stager.pipeline.name, index)),
  };
}
