// What a REST catalog's refusals mean. Statuses are shared by many causes, so some are told apart by their words.
import { CatalogError, TableNameError } from './catalog.ts';
import { describeReply, isTransient, type Reply, stringsOf } from './http.ts';

const answered = (action: string, reply: Reply) => `Could not ${action}: the catalog answered ${describeReply(reply)}`;

export function failure(action: string, reply: Reply, kind?: CatalogError['kind']): CatalogError {
  return new CatalogError(kind ?? (isTransient(reply) ? 'unknown' : 'refused'), answered(action, reply));
}

export const nameFailure = (action: string, reply: Reply) => new TableNameError(answered(action, reply));

/** A proxy's error page, a missing warehouse or an outage says nothing about the table. */
export function meansNoSuchTable(reply: Reply): boolean {
  if (reply.status !== 404 || !reply.json || isTransient(reply)) return false;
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
