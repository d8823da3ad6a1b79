// Manifests and manifest lists say in their names that calve wrote them, and for which table, so that those of a
// commit that was lost can be told from another writer's that still wait for theirs.
import type { TableMetadata } from '../../spec/metadata.ts';

export function writerTag(metadata: TableMetadata): string {
  return `calve${metadata['table-uuid'].replaceAll('-', '').slice(-12).toLowerCase()}`;
}

export function writerTagOf(fileName: string): string | undefined {
  return /^(?:snap-\d+-)?(calve[0-9a-f]{12})-.+\.avro$/.exec(fileName)?.[1];
}
