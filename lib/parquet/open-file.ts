// Fetches a Parquet file's footer, and tells the file's faults from the store's.
import pMap from 'p-map';
import { messageOf } from '../errors.ts';
import { asBuffer } from '../spec/values.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { decodeFooter, type Footer, footerBytes } from './format.ts';

export interface OpenFile {
  footer: Footer;
  /** Where the footer lies, with the trailer. */
  footerRange: [start: number, end: number];
  getRange: (start: number, end: number) => Promise<Uint8Array>;
}

/** The fault is in the file, so trying again cannot help, and other files may be sound. */
export class UnreadableFileError extends Error {
  override name = 'UnreadableFileError';
  readonly path: string;

  constructor(path: string, reason: string, cause: unknown) {
    super(`Cannot read ${path}: ${reason}`, { cause });
    this.path = path;
  }
}

/** Up to this size, one request for everything is cheaper than several for parts. */
const WHOLE_FILE_BYTES = 2 * 1024 * 1024;
const FOOTER_GUESS_BYTES = 128 * 1024;

/** Reading across a smaller gap costs less than another request. */
const MAX_GAP_BYTES = 256 * 1024;
const CONCURRENT_RANGES = 8;

export interface ByteRange {
  start: number;
  end: number;
}

type Get = (range?: { start: number; end: number }) => Promise<Uint8Array>;

export async function* withOpenFile<Item, Result>(
  store: ObjectStore,
  { path, sizeBytes }: { path: string; sizeBytes: number },
  read: (file: OpenFile) => AsyncGenerator<Item, Result>,
): AsyncGenerator<Item, Result> {
  const storeErrors = new Set<unknown>();
  const get: Get = (range) =>
    store.get(path, range).catch((error: unknown) => {
      storeErrors.add(error);
      throw error;
    });
  try {
    return yield* read(await open(get, sizeBytes));
  } catch (cause) {
    // The store's errors pass as they are: callers tell a missing file from an outage by their class.
    if (storeErrors.has(cause)) throw cause;
    const isSymptom = [TypeError, RangeError].some((kind) => cause instanceof kind);
    throw new UnreadableFileError(path, isSymptom ? 'it is damaged' : messageOf(cause), cause);
  }
}

async function open(get: Get, sizeBytes: number): Promise<OpenFile> {
  const tailStart = sizeBytes <= WHOLE_FILE_BYTES ? 0 : sizeBytes - FOOTER_GUESS_BYTES;
  const tail = await get(tailStart === 0 ? undefined : { start: tailStart, end: sizeBytes });
  const fileEnd = tailStart + tail.length;
  const getRange = async (start: number, end: number) => {
    if (!(start >= 0 && start <= end && end <= fileEnd)) throw new Error('its metadata points outside the file');
    return start >= tailStart ? tail.subarray(start - tailStart, end - tailStart) : get({ start, end });
  };
  const footerRange: OpenFile['footerRange'] = [fileEnd - footerBytes(tail), fileEnd];
  const footer = decodeFooter(await getRange(...footerRange));
  if (footer.rowGroups.reduce((sum, group) => sum + group.rowCount, 0) !== footer.rowCount) {
    throw new Error('the row counts in its footer disagree');
  }
  return { footer, footerRange, getRange };
}

/** The bytes of each range. Those that follow one another closely share a request. */
export async function getRanges({ getRange }: OpenFile, ranges: readonly ByteRange[]): Promise<Buffer[]> {
  const requests: (ByteRange & { parts: ByteRange[] })[] = [];
  for (const range of ranges) {
    let last = requests.at(-1);
    if (!last || range.start < last.end || range.start > last.end + MAX_GAP_BYTES) {
      requests.push((last = { ...range, parts: [] }));
    }
    last.end = range.end;
    last.parts.push(range);
  }
  const fetchParts = async ({ start, end, parts }: (typeof requests)[number]) => {
    const bytes = asBuffer(await getRange(start, end));
    return parts.map((part) => bytes.subarray(part.start - start, part.end - start));
  };
  return (await pMap(requests, fetchParts, { concurrency: CONCURRENT_RANGES })).flat();
}
