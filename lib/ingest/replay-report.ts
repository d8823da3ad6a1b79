import { emptyIngestReport, type IngestReport } from '../stage/report.ts';

export interface ReplayReport {
  /** Diverted batches, or error rows, that are now staged. */
  replayed: number;
  /** Error rows that an earlier replay staged. */
  alreadyReplayed: number;
  /** Error rows that the pipeline still rejects. */
  stillFailing: number;
  /** What could not be replayed, and stays where it is. Reasons hold no message text. */
  refused: { source: string; reason: string }[];
  /** Diverted batches that there was no time for. */
  remaining: number;
  /** Records of diverted batches that kept failing alone, and were made error rows. */
  isolated: number;
  ingest: IngestReport;
}

export function emptyReplayReport(): ReplayReport {
  return {
    replayed: 0,
    alreadyReplayed: 0,
    stillFailing: 0,
    refused: [],
    remaining: 0,
    isolated: 0,
    ingest: emptyIngestReport(),
  };
}
