// Makes the rows of lost staged files again, from Kafka. The committer then takes them in the files' place.
import { reportedMessageOf, StopError } from '../errors.ts';
import type { Ingester } from '../ingest/ingest.ts';
import { matchesIn } from '../ingest/matches.ts';
import { emptyReplayReport, type ReplayReport } from '../ingest/replay-report.ts';
import { chainKey, generationIn } from '../log/entry.ts';
import { decodeOffsets, encodeOffsets, rangesOf } from '../log/offsets.ts';
import { isPartition } from '../log/partitions.ts';
import { rangesText } from '../log/ranges.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Brokers } from '../source/brokers.ts';
import { stageAgain } from '../stage/again.ts';
import { waitingWrites, type Taken } from './backlog.ts';
import { isRetired, targetsOf, viewOf, type LogView } from './log-view.ts';
import { type Loss, lossOf, WaitingFiles } from './lost-files.ts';
import { proveStanding } from './proven-cursor.ts';
import { unwantedThrough } from './restage.ts';

const MAX_LISTED_RANGES = 10;

/** `replayed` counts records. */
export async function rebuildLostFiles(ingester: Ingester, brokers: Brokers): Promise<ReplayReport> {
  const { pipeline, ports } = ingester;
  const report = emptyReplayReport();
  const before = await viewOf({ ...ports, pipeline });
  const staged = targetsOf(before).filter((target) => !isRetired(before, target));
  const declared = pipeline.tables.map(({ name, branch }) => ({ table: name, branch }));
  for (const target of new Map([...staged, ...declared].map((each) => [targetKey(each), each])).values()) {
    try {
      const table = await ports.catalog.loadTable(target.table);
      if (!table) continue;
      const view = await viewOf({ ...ports, pipeline });
      const standing = await proveStanding(view, table, target.branch);
      const waiting = new WaitingFiles(ports, table);
      for await (const taken of waitingWrites(view, standing)) {
        const loss = await lossOf(view.log, waiting, taken, unwantedThrough(standing, taken));
        if (loss?.offsets.length && !loss.repair?.givesUp)
          await rebuild(ingester, brokers, view, target, taken, loss, report);
      }
    } catch (error) {
      // The commit that follows names a stop, and its remedy comes first.
      if (!(error instanceof StopError))
        report.refused.push({ source: target.table, reason: reportedMessageOf(error) });
    }
  }
  return report;
}

async function rebuild(
  ingester: Ingester,
  brokers: Brokers,
  view: LogView,
  target: Target,
  taken: Taken,
  loss: Loss,
  report: ReplayReport,
) {
  const { log } = view;
  const { entry, write } = taken;
  const { chain, key, head } = view.heads.find((each) => each.key === taken.chain)!;
  const wanted = new Set([...loss.offsets, ...decodeOffsets(loss.repair?.offsets ?? '')].sort((a, b) => a - b));
  const [first, last] = [[...wanted][0]!, [...wanted].at(-1)!];
  const records: KafkaRecord[] = [];
  for await (const batch of isPartition(chain) ? brokers.read(chain, first, last + 1) : []) {
    const candidates = batch.filter(({ offset }) => wanted.has(offset));
    const matches = await matchesIn({ log, key, head }, entry.epoch, candidates);
    records.push(...candidates.filter((record) => (matches.get(record)?.kind ?? 'other') !== 'other'));
  }

  const { position, epochs, epoch } = entry;
  const placement = { log, key, head, position, epochs, epoch, chain: { ...chain, generation: generationIn(entry) } };
  const again = await stageAgain(ingester.stager, records, placement, {
    target,
    write,
    details: await log.detailsOf(entry),
  });
  const made = new Set(again.offsets);
  const left = [...wanted].filter((offset) => !made.has(offset));
  if (left.length < loss.offsets.length) {
    await log.putRepair(entry, write, { offsets: encodeOffsets(again.offsets), write: again.write });
    report.replayed += loss.offsets.length - left.length;
  }
  if (left.length === 0) return;
  const cause = records.length < wanted.size ? 'Kafka no longer has them' : 'the pipeline now makes other rows of them';
  report.refused.push({
    source: chainKey(placement.chain),
    reason: `The lost rows of offsets ${rangesText(rangesOf(left), MAX_LISTED_RANGES)} for ${target.table} cannot be made again: ${cause}.`,
  });
}
