// The invariants that must hold at every moment. It sees each write as it lands, and forgets no pruned entry.
import { readManifest, readManifestList } from '../../lib/iceberg/transaction/manifest-files.ts';
import { decodeStored } from '../../lib/log/codec.ts';
import { CommitLog } from '../../lib/log/commit-log.ts';
import { positionIn, readCursor } from '../../lib/log/cursor.ts';
import { decodeFingerprints } from '../../lib/log/fingerprint.ts';
import { decodeOffsets } from '../../lib/log/offsets.ts';
import { brokenRule } from './format-rules.ts';
import { PIPELINE_NAME } from './pipeline.ts';
import { branchesOf, firstNameOf, rowsOf } from './tables.ts';
import { DAY_MS, MINUTE_MS } from './timeline.ts';
import { PRIVATE } from './topic.ts';

const TOPIC_STOP = /deleted and created again, (or emptied|set source)/;
/** Where a stop's message is all that is reported. */
const TABLE_STOP =
  /(db\.\w+) (is no longer in|has Iceberg format|was dropped and|has left both)|cursor of (db\.\w+)|main of (db\.\w+)/;
/** What may fail while there are faults and races. Anything else is a fault of the product's. */
const PASSING_FAILURE = new RegExp(
  [
    'The simulated',
    'failed for a passing reason',
    'has changed: its',
    'is not above the table',
    'exists already',
    'does not exist',
    'pruned while it was being read',
    'just as that expired',
    'was dropped while',
  ].join('|'),
);
const REMOVALS = ['removed-file', 'rolled-back', 'missing-file'];
const OTHER_TYPE = /is not stored as type .* It is left as it is/;
const BEYOND_THE_LOG = /older than the retained log|no longer reaches back|cannot be made again/;

export class Auditor {
  #sim;
  /** By the log's partition key, the entries that it has, oldest first. */
  #chains = new Map();
  #entryIds = new Set();
  #givenUp = new Set();
  /** What entries have written and no cursor has passed yet. */
  #waiting = new Set();
  /** By manifest list and by manifest, the files that it holds, itself included. */
  #held = new Map();

  constructor(sim) {
    this.#sim = sim;
  }

  #violate(kind, detail) {
    this.#sim.timeline.violate(kind, detail);
  }

  #assertExists(location, namedBy) {
    const exists = this.#sim.store.objects.has(location);
    if (!exists) this.#violate('deleted', `${namedBy} names ${location}, which is gone`);
    return exists;
  }

  async afterItemPut(partitionKey, { body }, by) {
    const chain = /#chain#(.*)/.exec(partitionKey)?.[1];
    if (!chain) return;
    const { model, store, timeline } = this.#sim;
    const entry = decodeStored(body, 'An entry');
    if (this.#entryIds.has(entry.id)) return;
    this.#entryIds.add(entry.id);
    const isOversize = typeof entry.details === 'string';
    if (isOversize && !this.#assertExists(entry.details, 'a new entry')) return;
    if (isOversize && !entry.isShared) timeline.count('log.oversizeEntry');
    const {
      writes,
      fingerprints = '',
      retried = [],
    } = await new CommitLog({ store, location: '', pipeline: '' }).detailsOf(entry);
    if (writes.some(({ files }) => files.some(({ rows }) => rows))) timeline.count('log.sharedFile');

    const partition = Number(chain.split('/').at(-1));
    const offsets = decodeOffsets(entry.offsets);
    const { epoch, position, stagedAtMs } = entry;
    const { generation } = entry.epochs[epoch];
    timeline.note(`entry ${chain} #${position} of ${generation} covers [${offsets}] replays [${retried}]`);
    if (offsets[0] < entry.previousHighWater) timeline.count('log.entryBelowHighWater');
    const place = { ...by, partition, position, epoch, generation, followedBy: entry.epochs[epoch].followedBy };
    decodeFingerprints(fingerprints).forEach((fingerprint, index) => model.cover(place, offsets[index], fingerprint));
    for (const [offset, path] of retried.map((key) => key.split(':'))) model.replay(place, Number(offset), path);
    const waiting = writes.map(({ table, branch, files, upsert }) => {
      const messagesAt = (offsets) => offsets.map((offset) => model.coveredAt(place, offset));
      for (const { file } of files) this.#assertExists(file.path, 'a new entry');
      return {
        ...{ table, branch, chain, position, stagedAtMs, isRetry: retried.length > 0 },
        files: files.map(({ file, offsets }) => ({ path: file.path, messages: messagesAt(decodeOffsets(offsets)) })),
        deletes: messagesAt(upsert?.deletes.map(([, , offset]) => offset) ?? []),
      };
    });
    for (const write of waiting) this.#waiting.add(write);
    const entries = this.#chains.get(partitionKey) ?? [];
    const producedSoFar = this.#sim.topic.produced.length;
    this.#chains.set(partitionKey, [...entries, { ...entry, chain, partition, waiting, producedSoFar }]);
  }

  waitingFiles() {
    return [...this.#waiting].flatMap(({ table, files, stagedAtMs, isRetry }) =>
      files.map((file) => ({ ...file, key: firstNameOf(table).slice('db.'.length), stagedAtMs, isRetry })),
    );
  }

  /** The operator has given up what waits for the table, and what invocations that are running may add to it. */
  giveUp(name) {
    this.#givenUp.add(name);
  }

  givenUpMessages() {
    const writes = [...this.#waiting].filter(({ table }) => this.#givenUp.has(table));
    return writes.map(({ table, files, deletes }) => ({
      target: `${firstNameOf(table)}@main`,
      messages: [...files.flatMap(({ messages }) => messages), ...deletes],
    }));
  }

  beforeItemDeleted(partitionKey, sortKey) {
    const { model, plan, timeline } = this.#sim;
    const entries = this.#chains.get(partitionKey);
    const entry = entries?.find(({ position }) => position === Number(sortKey));
    if (!entry) return;
    const objections = {
      'is the last of its chain': entries.length === 1,
      'is not the oldest': entry !== entries[0],
      'is within its retention': timeline.nowMs - entry.stagedAtMs < plan.logRetentionDays * DAY_MS - MINUTE_MS,
      'is not settled': entry.waiting.some((write) => this.#waiting.has(write) && !this.#givenUp.has(write.table)),
    };
    for (const [objection, holds] of Object.entries(objections)) {
      if (holds) this.#violate('deleted', `the pruned entry ${entry.chain} #${entry.position} ${objection}`);
    }
    entries.shift();
    model.prune(entry, entries.at(-1));
  }

  /** All that the table's metadata names, directly or not. */
  filesHeldBy({ metadata, metadataLocation }) {
    const versions = metadata['metadata-log'].map((version) => version['metadata-file']);
    const files = metadata.snapshots.flatMap((snapshot) => this.#held.get(snapshot['manifest-list']) ?? []);
    return new Set([metadataLocation, ...versions, ...files]);
  }

  beforeFilesDeleted(locations) {
    const held = [...this.#sim.catalog.tables.values()].map((table) => this.filesHeldBy(table));
    const details = new Set([...this.#chains.values()].flat().map((entry) => entry.details));
    const waiting = new Set(this.waitingFiles().map(({ path }) => path));
    for (const location of locations) {
      if (waiting.has(location) || details.has(location)) {
        this.#violate('deleted', `${location} is deleted while the log needs it`);
      }
      if (held.some((files) => files.has(location))) {
        this.#violate('deleted', `${location} is deleted while its table holds it`);
      }
    }
  }

  async afterCommit(before, after) {
    const { model, timeline } = this.#sim;
    for (const snapshot of after.metadata.snapshots) {
      if (!this.#held.has(snapshot['manifest-list'])) await this.#noteSnapshot(after, snapshot);
    }
    for (const branch of branchesOf(after)) {
      const target = `${firstNameOf(after.name)}@${branch}`;
      const cursor = readCursor(after.metadata, PIPELINE_NAME, branch);
      for (const write of this.#waiting) {
        const isOfTable = firstNameOf(write.table) === firstNameOf(after.name) && write.branch === branch;
        if (isOfTable && write.position <= positionIn(cursor, write.table, write.chain)) this.#waiting.delete(write);
      }
      const [wasMs, isMs] = [before, after].map(
        ({ metadata }) => readCursor(metadata, PIPELINE_NAME, branch).watermarkMs ?? -Infinity,
      );
      if (isMs < wasMs && cursor.commits > 0)
        this.#violate('watermark', `that of ${target} went back by ${wasMs - isMs} ms`);
      if (isMs > timeline.nowMs + 6 * MINUTE_MS) this.#violate('watermark', `that of ${target} is in the future`);
      if (isMs > wasMs) timeline.count('checked.watermarkAdvance');

      const snapshotId = !before.metadata.refs[branch] && after.metadata.snapshots.at(-1)['parent-snapshot-id'];
      if (snapshotId && !timeline.violation) model.changedFromOutside(target, [], await rowsOf(after, { snapshotId }));
    }
  }

  async #noteSnapshot(table, snapshot) {
    const list = snapshot['manifest-list'];
    if (!this.#assertExists(list, 'a new snapshot')) return;
    const held = [list];
    for (const manifest of await readManifestList(table.store, snapshot)) {
      if (!this.#assertExists(manifest.path, 'a new snapshot')) return;
      if (!this.#held.has(manifest.path)) {
        const live = (await readManifest(table, manifest)).filter(({ status }) => status !== 'deleted');
        this.#held.set(manifest.path, [manifest.path, ...live.map(({ file }) => file.path)]);
      }
      held.push(...this.#held.get(manifest.path));
    }
    for (const path of held) this.#assertExists(path, 'a new snapshot');
    this.#held.set(list, held);
    const broken = !this.#sim.timeline.violation && (await brokenRule(this.#sim, table, snapshot));
    if (broken) this.#violate('format', `a snapshot of ${table.name} ${broken}`);
  }

  /** Whatever an invocation returned or threw, as it might reach a log. */
  checkOutput(who, text) {
    if (text.includes(PRIVATE)) this.#violate('leak', `${who} gave out message text: ${text.slice(0, 500)}`);
  }

  /** `calve audit` may find only what is really so. `holes` are those that there were when it began to ask Kafka. */
  checkAudit(discrepancies, holes) {
    const { model, owner, timeline, topic, hasFaults, isDrained, store } = this.#sim;
    const isFounded = ({ kind, subject, message }) => {
      if (kind === 'unreadable') return this.#mayPass(message);
      // After the drain, a diverted batch is left only if replay refused it.
      if (kind === 'stuck') return !isDrained || store.objects.has(subject);
      if (kind === 'hole') return holes.possible > 0 || hasFaults;
      if (kind === 'other-record') return topic.hasReusedOffsets && (!isDrained || holes.possible > 0);
      if (kind === 'stopped')
        return TOPIC_STOP.test(message)
          ? topic.recreations > 0 && !isDrained
          : this.#isExplained(subject) && (!isDrained || !this.#sim.catalog.tables.has(subject));
      if (kind === 'missing-object') return !isDrained && owner.explains(subject, 'file-lost');
      return model.hasLostRowsToOthers && REMOVALS.includes(kind);
    };
    for (const found of discrepancies) {
      timeline.count(`audit.${found.kind}`);
      if (!isFounded(found)) this.#violate('false discrepancy', `${found.kind} in ${found.subject}: ${found.message}`);
    }
    if (
      holes &&
      !hasFaults &&
      holes.certain &&
      !discrepancies.some(({ kind }) => kind === 'hole' || kind === 'stopped')
    ) {
      this.#violate('missed discrepancy', `audit does not find that ${holes.certain.id} never landed`);
    }
    if (discrepancies.length === 0) timeline.count('audit.clean');
  }

  #isExplained(table) {
    return ['table-recreated', 'unsupported-format', 'log-mismatch'].some((stop) =>
      this.#sim.owner.explains(table, stop),
    );
  }

  #mayPass(message) {
    return this.#sim.hasFaults && PASSING_FAILURE.test(message);
  }

  checkFailure(who, { message, table, stop }) {
    const { owner, timeline, topic } = this.#sim;
    timeline.note(`${who} reports: ${message}`);
    const [, ...named] = TABLE_STOP.exec(message) ?? [];
    const stopped = table && stop ? table : named.find((name) => name?.startsWith('db.'));
    if (TOPIC_STOP.test(message)) {
      timeline.count('stop.topic-recreated');
      if (!topic.hasReusedOffsets) this.#violate('false stop', message);
    } else if (stopped) {
      if (stop) timeline.count(`stop.${stop}`);
      // One table's stop must not fail the batch that others share.
      const isFounded =
        !who.startsWith('ingest') && (stop ? owner.explains(stopped, stop) : this.#isExplained(stopped));
      if (!isFounded) this.#violate('false stop', `${who}: ${message}`);
    } else if (who.startsWith('maintain') && OTHER_TYPE.test(message)) {
      // A run that began before a table was replaced meets files that have left it.
      if (!owner.hasReplaced) this.#violate('unexplained failure', `${who}: ${message}`);
    } else if (!BEYOND_THE_LOG.test(message) && !this.#mayPass(message)) {
      this.#violate('unexplained failure', `${who}: ${message}`);
    }
  }
}
