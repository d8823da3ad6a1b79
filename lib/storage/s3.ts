import { createHash } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  type CompletedPart,
  CreateMultipartUploadCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type ListObjectsV2CommandInput,
  PutObjectCommand,
  S3Client,
  S3ServiceException,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { messageOf } from '../errors.ts';
import { BodyBuffers } from './body-buffers.ts';
import { AccessRefusedError, ObjectNotFoundError, type ObjectStore, type StoredObject } from './object-store.ts';

export interface AwsCredentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  expiration?: Date;
}

export interface S3StoreOptions {
  region?: string;
  endpoint?: string;
  /** By default, whenever there is an endpoint. */
  pathStyle?: boolean;
  /** A function is asked again when its keys near their expiry or were refused. By default, the SDK's chain. */
  credentials?: AwsCredentials | ((options: { refused: boolean }) => Promise<AwsCredentials>);
}

/** Each is a billed request. */
const PART_BYTES = 32 * 1024 * 1024;
const LAST_ASCII = '~';
const KEYS_PER_DELETE = 1000;
const CONDITIONAL_PUT_ATTEMPTS = 4;

/** Split by hand: a URL parser would decode `%2F` and cut the key at `?` or `#`. */
function addressOf(location: string): { Bucket: string; Key: string } {
  const [, Bucket, Key = ''] = /^s3[an]?:\/\/([^/]+)(?:\/(.*))?$/is.exec(location) ?? [];
  if (!Bucket) throw new Error(`${location} is not an S3 location such as s3://bucket/key`);
  return { Bucket, Key };
}

function statusOf(error: unknown): number | undefined {
  return error instanceof S3ServiceException ? error.$metadata.httpStatusCode : undefined;
}

const isNamed = (error: unknown, name: string): boolean => error instanceof Error && error.name === name;

/** The SDK's messages name neither the object nor the action. */
function failure(action: string, location: string, error: unknown): Error {
  const status = statusOf(error);
  const code = error instanceof Error ? ((error as NodeJS.ErrnoException).code ?? error.name) : 'Error';
  const reason = `${code}${status ? ` (HTTP ${status})` : ''}: ${messageOf(error)}`;
  const isRefused = statusOf(error) === 403 || isNamed(error, 'NoSuchBucket');
  return new (isRefused ? AccessRefusedError : Error)(`Could not ${action} ${location}: ${reason}`, { cause: error });
}

/** Regroups a stream into parts of one size, as some stores demand. The last is shorter, and may be empty. Each overwrites the one before. */
async function* partsOf(chunks: AsyncIterable<Uint8Array>): AsyncIterable<Buffer> {
  const part = Buffer.allocUnsafe(PART_BYTES);
  let filled = 0;
  for await (const chunk of chunks) {
    for (let offset = 0; offset < chunk.length;) {
      const piece = chunk.subarray(offset, offset + PART_BYTES - filled);
      part.set(piece, filled);
      offset += piece.length;
      filled += piece.length;
      if (filled < PART_BYTES) continue;
      yield part;
      filled = 0;
    }
  }
  yield part.subarray(0, filled);
}

/** Older MinIO releases insist on Content-MD5 here, which the SDK no longer sends. */
function withContentMd5(command: DeleteObjectsCommand): DeleteObjectsCommand {
  command.middlewareStack.add(
    (next) => (args) => {
      const request = args.request as { body: string; headers: Record<string, string> };
      request.headers['content-md5'] = createHash('md5').update(request.body).digest('base64');
      return next(args);
    },
    { step: 'build' },
  );
  return command;
}

export class S3Store implements ObjectStore {
  readonly #client: S3Client;
  readonly #canRenewCredentials: boolean;
  readonly #bodies = new BodyBuffers();

  constructor({ region, endpoint, pathStyle, credentials }: S3StoreOptions = {}) {
    const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
    this.#canRenewCredentials = typeof credentials === 'function';
    this.#client = new S3Client({
      region,
      endpoint,
      forcePathStyle: pathStyle ?? Boolean(endpoint || AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL),
      credentials:
        typeof credentials === 'function'
          ? (asked?: Record<string, unknown>) => credentials({ refused: asked?.forceRefresh === true })
          : credentials,
      // The SDK's default trailing checksums are not understood by every S3-compatible store.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      followRegionRedirects: true,
      requestHandler: { connectionTimeout: 10_000, socketTimeout: 60_000 },
    });
  }

  close(): void {
    this.#client.destroy();
  }

  async get(location: string, range?: { start: number; end: number }): Promise<Uint8Array> {
    // S3 ignores a range that holds no bytes, and would send the whole object.
    if (range && range.end <= range.start) return new Uint8Array();
    const input = { ...addressOf(location), Range: range && `bytes=${range.start}-${range.end - 1}` };
    try {
      const { Body } = await this.#call((client) => client.send(new GetObjectCommand(input)));
      return (await Body?.transformToByteArray()) ?? new Uint8Array();
    } catch (error) {
      if (isNamed(error, 'NoSuchKey')) throw new ObjectNotFoundError(`${location} does not exist`);
      if (statusOf(error) === 416) return new Uint8Array();
      throw failure('read', location, error);
    }
  }

  async put(location: string, bytes: Uint8Array): Promise<void> {
    await this.#bodies.withCopy(bytes, (Body) => {
      const input = { ...addressOf(location), Body };
      return this.#do('write', location, (client) => client.send(new PutObjectCommand(input)));
    });
  }

  async putStream(location: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const address = addressOf(location);
    const write = <T>(send: (client: S3Client) => Promise<T>): Promise<T> => this.#do('write', location, send);
    const Parts: CompletedPart[] = [];
    let UploadId: string | undefined;
    try {
      for await (const Body of partsOf(chunks)) {
        if (Parts.length === 0 && Body.length < PART_BYTES) return await this.put(location, Body);
        if (Body.length === 0) break;
        UploadId ??= (await write((client) => client.send(new CreateMultipartUploadCommand(address)))).UploadId;
        const part = { ...address, UploadId, PartNumber: Parts.length + 1, Body };
        const { ETag } = await write((client) => client.send(new UploadPartCommand(part)));
        Parts.push({ ETag, PartNumber: part.PartNumber });
      }
      const whole = { ...address, UploadId, MultipartUpload: { Parts } };
      await write((client) => client.send(new CompleteMultipartUploadCommand(whole)));
    } catch (error) {
      // The first failure is the one to report. Parts that stay behind are invisible to readers.
      if (UploadId) await this.#client.send(new AbortMultipartUploadCommand({ ...address, UploadId })).catch(() => {});
      throw error;
    }
  }

  async putIfAbsent(location: string, bytes: Uint8Array): Promise<boolean> {
    const input = { ...addressOf(location), Body: bytes, IfNoneMatch: '*' };
    for (let attempt = 1; ; attempt++) {
      try {
        await this.#call((client) => client.send(new PutObjectCommand(input)));
        return true;
      } catch (error) {
        if (statusOf(error) === 412) return false;
        // 409: another request on the key was under way.
        if (statusOf(error) !== 409 || attempt === CONDITIONAL_PUT_ATTEMPTS) throw failure('write', location, error);
      }
    }
  }

  async stat(location: string): Promise<StoredObject | undefined> {
    const address = addressOf(location);
    try {
      const head = await this.#call((client) => client.send(new HeadObjectCommand(address)));
      return { location, sizeBytes: head.ContentLength ?? 0, modifiedMs: head.LastModified?.getTime() ?? Infinity };
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw failure('look up', location, error);
    }
  }

  async *list(folder: string, unwanted?: string): AsyncIterable<StoredObject> {
    const base = `${folder.replace(/\/+$/, '')}/`;
    const { Bucket, Key: Prefix } = addressOf(base);
    const skipped = unwanted && addressOf(unwanted.replace(/\/*$/, '/')).Key;
    for (let from: { ContinuationToken?: string; StartAfter?: string } | undefined = {}; from;) {
      const input: ListObjectsV2CommandInput = { Bucket, Prefix, ...from };
      const page = await this.#do('list', folder, (client) => client.send(new ListObjectsV2Command(input)));
      for (const { Key, Size = 0, LastModified } of page.Contents ?? []) {
        // A key that ends in a slash only marks a folder. An object of unknown age must never look old.
        if (!Key || Key.endsWith('/')) continue;
        const modifiedMs = LastModified?.getTime() ?? Infinity;
        yield { location: base + Key.slice(Prefix.length), sizeBytes: Size, modifiedMs };
      }
      const ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
      // Keys come in order, so a page that ends in the unwanted folder can be followed by what comes after it.
      const last = page.Contents?.at(-1)?.Key ?? '';
      const isInSkipped = skipped && last.startsWith(skipped) && last < skipped + LAST_ASCII;
      const next = isInSkipped ? { StartAfter: skipped + LAST_ASCII } : { ContinuationToken };
      from = ContinuationToken ? next : undefined;
    }
  }

  async delete(locations: readonly string[]): Promise<void> {
    const failures: string[] = [];
    for (const [Bucket, addresses] of Map.groupBy(locations.map(addressOf), (address) => address.Bucket)) {
      for (let start = 0; start < addresses.length; start += KEYS_PER_DELETE) {
        const Objects = addresses.slice(start, start + KEYS_PER_DELETE).map(({ Key }) => ({ Key }));
        const { Errors = [] } = await this.#do('delete from', `s3://${Bucket}`, (client) =>
          client.send(withContentMd5(new DeleteObjectsCommand({ Bucket, Delete: { Objects, Quiet: true } }))),
        );
        for (const { Key, Code } of Errors) if (Code !== 'NoSuchKey') failures.push(`s3://${Bucket}/${Key}: ${Code}`);
      }
    }
    if (failures.length > 0) {
      throw new Error(`Could not delete ${failures.length} of ${locations.length} objects, such as ${failures[0]}`);
    }
  }

  /** Tries once more with fresh keys if ours were refused: they may have been rotated, or have expired early. */
  async #call<T>(send: (client: S3Client) => Promise<T>): Promise<T> {
    try {
      return await send(this.#client);
    } catch (error) {
      if (!this.#canRenewCredentials || (statusOf(error) !== 403 && !isNamed(error, 'ExpiredToken'))) throw error;
      await this.#client.config.credentials({ forceRefresh: true });
      return send(this.#client);
    }
  }

  async #do<T>(action: string, location: string, send: (client: S3Client) => Promise<T>): Promise<T> {
    try {
      return await this.#call(send);
    } catch (error) {
      throw failure(action, location, error);
    }
  }
}
