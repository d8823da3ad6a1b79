/**
 * One spelling for each object, for comparing locations: `s3://bucket/key` or `/path`. Iceberg's locations are not
 * URLs, so `%20`, `?` and `#` are part of the name.
 */
export function canonicalLocation(location: string): string {
  if (/^s3[an]?:\/\//i.test(location)) return location.replace(/^[^:]+/, 's3');
  const path = location.replace(/^file:(\/\/localhost(?=\/))?/i, '');
  return path.startsWith('/') ? path.replace(/\/{2,}/g, '/') : location;
}

/**
 * Before a deletion, files are compared by this alone. No spelling of a scheme, bucket alias or linked folder can then
 * hide that a file is in use, and two files of one name cost only storage.
 */
export function baseName(location: string): string {
  return location.slice(location.lastIndexOf('/') + 1);
}
