// Streaming writers note what they have committed in a snapshot's summary. After a restart they look for the newest
// note among the branch's ancestors, and commit the same rows again if it is gone.
import type { Snapshot } from '../../spec/metadata.ts';

export interface CommitMarker {
  /** Whose it is, in words. */
  writer: string;
  summary: Record<string, string>;
  /** How many of the branch's snapshots are newer. */
  depth: number;
}

function markersIn({ summary }: Snapshot): Omit<CommitMarker, 'depth'>[] {
  const entries = Object.entries(summary);
  const under = (prefix: string) => Object.fromEntries(entries.filter(([key]) => key.startsWith(prefix)));
  const { 'flink.job-id': job, 'flink.operator-id': operator, 'spark.sql.streaming.queryId': query } = summary;
  const markers = entries
    .filter(([key]) => /^kafka\.connect\.(control\.)?offsets\b/.test(key))
    .map(([key, offsets]) => ({ writer: `Kafka Connect (${key})`, summary: { [key]: offsets } }));
  if (job) markers.push({ writer: `Flink job ${job}${operator ? `/${operator}` : ''}`, summary: under('flink.') });
  if (query) markers.push({ writer: `Spark query ${query}`, summary: under('spark.sql.streaming.') });
  return markers;
}

/** Each writer's newest, in a history that starts with the head, and in that order. */
export function newestMarkers(history: readonly Snapshot[]): CommitMarker[] {
  const newest = new Map<string, CommitMarker>();
  history.forEach((snapshot, depth) => {
    for (const marker of markersIn(snapshot)) {
      if (!newest.has(marker.writer)) newest.set(marker.writer, { ...marker, depth });
    }
  });
  return [...newest.values()];
}
