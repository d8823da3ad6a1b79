// A World with a Kafka, and the commands that an operator runs on it.
import { rebuildLostFiles } from '../../lib/commit/rebuild.ts';
import { recoverTable } from '../../lib/commit/recover.ts';
import { replayHoles } from '../../lib/ingest/replay-holes.ts';
import { auditPipeline } from '../../lib/inspect/audit.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { MemoryKafka } from './memory-kafka.ts';
import { World } from './world.ts';

export const DAY_MS = 86_400_000;

export class KafkaWorld extends World {
  kafka = new MemoryKafka(this.host);

  /** Produces the values, and ingests and commits them. */
  add(values, options) {
    return this.land(this.kafka.produce(values, options));
  }

  /** The same, but they are left waiting. */
  stage(values, options) {
    return this.ingest(this.kafka.produce(values, options));
  }

  /** As a consumer does that was moved to the start. */
  async readAgain(batchSize = 5) {
    const { all } = this.kafka;
    let tooOld = 0;
    for (let index = 0; index < all.length; index += batchSize) {
      tooOld += (await this.land(all.slice(index, index + batchSize))).tooOld;
    }
    return { tooOld };
  }

  maintain(options) {
    return maintainPipeline(this.pipeline, this.ports, { deadlineMs: Infinity, ...options });
  }

  async maintainAfter(days, options) {
    this.host.timeMs += days * DAY_MS;
    return this.maintain(options);
  }

  audit(check) {
    return auditPipeline(this.pipeline, this.ports, { brokers: this.kafka, readsFromStart: true, ...check });
  }

  async findings(check) {
    return (await this.audit(check)).discrepancies.map(({ kind }) => kind);
  }

  async replayFromKafka(check) {
    const lost = await rebuildLostFiles(this.ingester, this.kafka);
    const holes = await replayHoles(this.ingester, { brokers: this.kafka, readsFromStart: true, ...check });
    await this.commit();
    return { filled: holes.replayed, rebuilt: lost.replayed, refused: [...lost.refused, ...holes.refused] };
  }

  async recover(table, options) {
    const report = await recoverTable(this.pipeline, this.ports, { table, ...options });
    await this.commit();
    return report;
  }

  /** By table, why its commit fails. */
  async failures() {
    const { tables } = await this.commit();
    return Object.fromEntries(tables.flatMap(({ table, failure }) => (failure ? [[table, failure]] : [])));
  }
}
