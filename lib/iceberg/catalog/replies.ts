// What a REST catalog's refusals mean. Statuses are shared by many causes, so some are told apart by their words.
import { CatalogError, MetadataLostError, TableNameError } from './catalog.ts';
import { describeReply, isSuccess, isTransient, type Reply, stringsOf } from './http.ts';

const answered = (action: string, reply: Reply) => `Could not ${action}: the catalog answered ${describeReply(reply)}`;

export function failure(action: string, reply: Reply, kind?: CatalogError['kind']): CatalogError {
  if (kind === undefined && meansMetadataLost(reply)) return new MetadataLostError(answered(action, reply));
  return new CatalogError(kind ?? (isTransient(reply) ? 'unknown' : 'refused'), answered(action, reply));
}

export const nameFailure = (action: string, reply: Reply) => new TableNameError(answered(action, reply));

export function folderFailure(action: string, reply: Reply): TableNameError {
  return new TableNameError(
    `${answered(action, reply)}. Another table has its folder, as a renamed one does. Deploy the pipeline with that ` +
      "table's new name, and waiting rows follow it. Or rename it back, or drop it.",
  );
}

/** These are Iceberg's own words. Polaris sends them with 400, and other catalogs with 404. */
function meansMetadataLost(reply: Reply): boolean {
  const { message = '' } = stringsOf(reply.json?.error);
  return (
    (reply.status === 400 || reply.status === 404) &&
    /^(Location does not exist|Failed to open input stream)/.test(message)
  );
}

/** A proxy's error page, a missing warehouse or file, or an outage says nothing about the table. */
export function meansNoSuchTable(reply: Reply): boolean {
  if (reply.status !== 404 || !reply.json || isTransient(reply) || meansMetadataLost(reply)) return false;
  return !/warehouse/i.test(stringsOf(reply.json.error).type ?? '');
}

/** By a table, a view or something else. Polaris also answers 409 for a race in its database, which passes. */
export function meansNameTaken(reply: Reply): boolean {
  return reply.status === 409 && /already ?exists/i.test(describeReply(reply));
}

export function meansInvalidName(reply: Reply): boolean {
  return reply.status === 400 && /\b(table|namespace|database|entity) (name|identifier)\b/i.test(describeReply(reply));
}

/** Polaris lets no table or namespace share its folder with another. */
export function meansOverlap(reply: Reply): boolean {
  return reply.status === 403 && /conflicts with existing (table|namespace)/i.test(describeReply(reply));
}

/** The folder that a new table was to have, if it was refused for an overlap. */
export function refusedFolder(reply: Reply): string | undefined {
  return /at location '([^']+?)\/*'/.exec(stringsOf(reply.json?.error).message ?? '')?.[1];
}

/** Polaris asks for a privilege only once it has found the view. */
export function meansView(reply: Reply): boolean {
  return isSuccess(reply) || (reply.status === 403 && /\bLOAD_VIEW\b/.test(describeReply(reply)));
}
