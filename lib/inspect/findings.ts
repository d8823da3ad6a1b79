export type DiscrepancyKind =
  | 'covered-twice'
  | 'hole'
  | 'other-record'
  | 'broken-chain'
  | 'wrong-count'
  | 'doubled-file'
  | 'unlogged-file'
  | 'removed-file'
  | 'removed-delete'
  | 'rolled-back'
  | 'missing-file'
  | 'missing-object'
  | 'wrong-size'
  | 'stopped'
  | 'stuck'
  | 'unreadable';

export interface Discrepancy {
  kind: DiscrepancyKind;
  /** A table, a chain or a location. */
  subject: string;
  message: string;
}

const MAX_LISTED_OF_A_KIND = 1000;

export class Findings {
  readonly listed: Discrepancy[] = [];
  /** Those that were counted but not kept. */
  unlisted = 0;
  /** What could be neither confirmed nor refuted. */
  readonly unverified: Omit<Discrepancy, 'kind'>[] = [];
  readonly #counts = new Map<DiscrepancyKind, number>();

  add(kind: DiscrepancyKind, subject: string, message: string): void {
    const count = (this.#counts.get(kind) ?? 0) + 1;
    this.#counts.set(kind, count);
    if (count > MAX_LISTED_OF_A_KIND) this.unlisted++;
    else this.listed.push({ kind, subject, message });
  }
}
