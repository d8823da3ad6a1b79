// Which manifests to merge, so that the manifest list stays short while old entries are seldom rewritten.
import type { ManifestFile } from '../../spec/data-file.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { partitionTypeOf } from '../../spec/partition.ts';
import { booleanProperty, integerProperty, specOf } from '../../spec/table.ts';
import { liveFileCount } from './manifest-files.ts';

export function targetManifestBytes(metadata: TableMetadata): number {
  return integerProperty(metadata, 'commit.manifest.target-size-bytes', 8 * 1024 * 1024);
}

/** Neighbours stay together: they are close in time, which keeps partition summaries narrow. */
function packIntoBins(manifests: readonly ManifestFile[], targetBytes: number): ManifestFile[][] {
  const bins: ManifestFile[][] = [];
  let bin: ManifestFile[] = [];
  let roomBytes = 0;
  for (const manifest of manifests) {
    if (manifest.sizeBytes > roomBytes) {
      bins.push((bin = []));
      roomBytes = targetBytes;
    }
    bin.push(manifest);
    roomBytes -= manifest.sizeBytes;
  }
  return bins;
}

/**
 * The smallest manifests: enough of them to halve the count, and then each next one that is no larger than those
 * together. A large manifest is thus rewritten only when it would double, so an entry is copied O(log n) times. One
 * commit merges no more than the target size.
 */
function smallestTier(manifests: readonly ManifestFile[], minCount: number, targetBytes: number): ManifestFile[] {
  const leastTaken = Math.max(2, manifests.length - Math.floor(minCount / 2));
  const tier = new Set<ManifestFile>();
  let files = 0;
  let sizeBytes = 0;
  for (const manifest of manifests.toSorted((a, b) => liveFileCount(a) - liveFileCount(b))) {
    if (tier.size >= leastTaken && liveFileCount(manifest) > files) break;
    if (sizeBytes + manifest.sizeBytes > targetBytes) break;
    tier.add(manifest);
    files += liveFileCount(manifest);
    sizeBytes += manifest.sizeBytes;
  }
  return manifests.filter((manifest) => tier.has(manifest));
}

/** Each group becomes one manifest. `force` merges all that fit together, whatever the table's properties say. */
export function planMerges(
  metadata: TableMetadata,
  manifests: readonly ManifestFile[],
  { force }: { force: boolean },
): ManifestFile[][] {
  if (!force && !booleanProperty(metadata, 'commit.manifest-merge.enabled', true)) return [];
  const minCount = force ? 2 : integerProperty(metadata, 'commit.manifest.min-count-to-merge', 100);
  const targetBytes = targetManifestBytes(metadata);
  const small = manifests.filter((manifest) => manifest.sizeBytes <= targetBytes / 2 && liveFileCount(manifest) > 0);
  const isWritable = ({ specId }: ManifestFile): boolean =>
    specOf(metadata, specId).fields.every((field) => partitionTypeOf(metadata, field));
  return [...Map.groupBy(small, (manifest) => `${manifest.content} ${manifest.specId}`).values()]
    .filter((alike) => alike.length >= minCount && alike.slice(0, 1).every(isWritable))
    .flatMap((alike) => (force ? packIntoBins(alike, targetBytes) : [smallestTier(alike, minCount, targetBytes)]))
    .filter((group) => group.length > 1);
}
