// Fifty hours of one commit a minute and maintenance every fifteen, with the default settings and a simulated clock.
import { commitPipeline } from '../../lib/commit/commit.ts';
import { systemHost } from '../../lib/host.ts';
import { Ingester } from '../../lib/ingest/ingest.ts';
import { metadataFolder } from '../../lib/spec/table.ts';
import { chatMessages } from '../support/messages.ts';
import { cpuMsOf, liveFiles, maintain, median, openLake } from './lake.ts';

const SAMPLED_COMMITS = [300, 600, 1200, 1800, 2400, 3000];
const MAINTAIN_EVERY = 15;
/** A sample is the median of this many commits up to it: two whole cycles of maintenance. */
const WINDOW = 2 * MAINTAIN_EVERY;
const RECORDS_PER_COMMIT = 20;

export async function measureCommits(warehouse: string) {
  const commits = SAMPLED_COMMITS.at(-1)!;
  const startMs = Date.now();
  let nowMs = startMs;
  const host = { ...systemHost, nowMs: () => nowMs };
  const lake = openLake(warehouse, host, 'commits', { partitionBy: ['day(timestamp)'] });
  const { name, pipeline, ports } = lake;
  const ingester = new Ingester(pipeline, ports);
  const messages = chatMessages(commits * RECORDS_PER_COMMIT, { startMs, messagesPerSecond: RECORDS_PER_COMMIT / 60 });
  const costsMs: number[] = [];
  const samples = [];
  let offset = 0;
  const nextRecord = () => {
    const value = Buffer.from(JSON.stringify(messages.next().value));
    return { topic: 'chat', partition: 0, offset: offset++, timestampMs: nowMs, key: null, value, headers: [] };
  };
  const commitOnce = async () => {
    const { tables } = await commitPipeline(pipeline, ports, { deadlineMs: Infinity });
    if (tables[0]?.snapshots !== 1) throw new Error(`The commit failed: ${tables[0]?.failure?.message}`);
  };

  for (let commit = 1; commit <= commits; commit++) {
    nowMs += 60_000;
    await ingester.ingest(Array.from({ length: RECORDS_PER_COMMIT }, nextRecord));
    costsMs.push(await cpuMsOf(commitOnce));
    if (commit % MAINTAIN_EVERY === 0) await maintain(lake);
    if (!SAMPLED_COMMITS.includes(commit)) continue;
    const { metadata, metadataLocation, store } = (await ports.catalog.loadTable(name))!;
    let folderBytes = 0;
    for await (const { sizeBytes } of store.list(metadataFolder(metadata))) folderBytes += sizeBytes;
    const metadataBytes = (await store.stat(metadataLocation))!.sizeBytes;
    const dataFiles = (await liveFiles(lake)).length;
    samples.push({ commit, cpuMs: median(costsMs.slice(-WINDOW)), metadataBytes, folderBytes, dataFiles });
  }
  return samples;
}
