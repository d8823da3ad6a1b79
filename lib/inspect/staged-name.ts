// A staged file's name says which entry staged it, which spares searching the log.
import { baseName } from '../storage/location.ts';

export interface StagedName {
  /** The `stagedPrefix` of its pipeline and target. */
  prefix: string;
  partition: number;
  position: number;
  /** Of that entry, or of the details that it shares with others. The partition and position are then of the first row's. */
  id: string;
}

export function parseStagedName(path: string): StagedName | undefined {
  const match = /^(calve-[0-9a-f]{12})-(\d+)-(\d+)-([0-9a-f]+)-\d+-/.exec(baseName(path));
  if (!match) return undefined;
  return { prefix: match[1]!, partition: Number(match[2]), position: Number(match[3]), id: match[4]! };
}
