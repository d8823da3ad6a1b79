/** The codecs that a table may ask for, each with its number in a Parquet file. */
export const CODEC_IDS = { uncompressed: 0, snappy: 1, gzip: 2, brotli: 4, zstd: 6, lz4: 7 } as const;
export type Codec = keyof typeof CODEC_IDS;

/** The codec that a table property names, in any of the spellings that Iceberg takes. */
export function codecNamed(name: string): Codec | undefined {
  const named = name.trim().toLowerCase();
  const spelled = named === 'none' ? 'uncompressed' : named === 'lz4_raw' ? 'lz4' : named;
  return Object.hasOwn(CODEC_IDS, spelled) ? (spelled as Codec) : undefined;
}
