import type { Reply, Request, Usage } from './usage.ts';

const xml = (name: string, content: string) => `<${name}>${content}</${name}>`;

/** The calls that S3Store makes, on objects in memory. A list has one page. */
export function s3(usage: Usage, keepsParquet: boolean) {
  const objects = new Map<string, { bytes: Buffer; modified: Date }>();
  const partsOf = new Map<string, Buffer[]>();

  function list(bucket: string, prefix: string): Reply {
    const listed = [...objects].filter(([path]) => path.startsWith(bucket + prefix));
    const contents = listed.map(([path, { bytes, modified }]) => {
      const key = xml('Key', path.slice(bucket.length));
      return xml('Contents', key + xml('Size', String(bytes.length)) + xml('LastModified', modified.toISOString()));
    });
    return [200, xml('ListBucketResult', contents.join(''))];
  }

  function read(path: string, range: string, isSent: boolean): Reply {
    const object = objects.get(path);
    if (!object) return [404, xml('Error', xml('Code', 'NoSuchKey'))];
    const [, first = 0, last = Infinity] = /(\d+)-(\d+)/.exec(range) ?? [];
    const bytes = object.bytes.subarray(Number(first), Number(last) + 1);
    if (isSent) usage.s3GetBytes += bytes.length;
    return [200, bytes, { 'last-modified': object.modified.toUTCString() }];
  }

  function write(path: string, query: URLSearchParams, body: Buffer): Reply {
    if (query.has('uploads')) {
      partsOf.set(path, []);
      return [200, xml('InitiateMultipartUploadResult', xml('UploadId', 'upload'))];
    }
    if (query.has('partNumber')) {
      partsOf.get(path)!.push(body);
      return [200, '', { etag: '"part"' }];
    }
    const bytes = query.has('uploadId') ? Buffer.concat(partsOf.get(path)!) : body;
    partsOf.delete(path);
    usage.s3PutBytes += bytes.length;
    if (keepsParquet || !path.endsWith('.parquet')) objects.set(path, { bytes, modified: new Date() });
    return [200, query.has('uploadId') ? xml('CompleteMultipartUploadResult', '') : ''];
  }

  return ({ method, url, headers, body }: Request): Reply => {
    const path = decodeURIComponent(url.pathname);
    const query = url.searchParams;
    if (query.has('delete')) {
      for (const [, key] of body.toString().matchAll(/<Key>(.*?)<\/Key>/g)) objects.delete(path + key);
      return [200, xml('DeleteResult', '')];
    }
    if ((method === 'GET' || method === 'HEAD') && !query.has('list-type')) {
      usage.s3Gets++;
      return read(path, String(headers.range), method === 'GET');
    }
    usage.s3Puts++;
    if (query.has('list-type')) return list(path, query.get('prefix') ?? '');
    return headers['if-none-match'] && objects.has(path) ? [412] : write(path, query, body);
  };
}
