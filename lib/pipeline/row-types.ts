// The TypeScript types that follow from a table's columns. Nothing here exists at run time.
import type { Column, Columns } from '../convert/columns.ts';

type Instant = string | Date | number | bigint;

/** What a column of a primitive type holds, as a step would write or read it. */
type Usual<P> = P extends 'string' | 'uuid' | 'time'
  ? string
  : P extends 'boolean'
    ? boolean
    : P extends 'int' | 'float' | 'double'
      ? number
      : P extends 'long'
        ? number | bigint
        : P extends 'date' | 'timestamp' | 'timestamptz' | 'timestamp_ns' | 'timestamptz_ns'
          ? Instant
          : P extends `decimal${string}`
            ? string | number | bigint
            : P extends 'variant'
              ? unknown
              : Uint8Array;

type Nullable<C, V> = C extends { required: true } ? V : V | null | undefined;

type ValueOf<C extends Column> = C extends { struct: infer S extends Columns }
  ? RowOfColumns<S>
  : C extends { list: infer E extends Column }
    ? readonly Nullable<E, ValueOf<E>>[]
    : C extends { map: { key: infer K; value: infer V extends Column } }
      ? ReadonlyMap<Usual<K>, Nullable<V, ValueOf<V>>> | Readonly<Record<string, Nullable<V, ValueOf<V>>>>
      : Usual<C extends { type: infer P } ? P : C>;

type RequiredNames<C extends Columns> = {
  [N in keyof C]: C[N] extends { default: unknown } ? never : C[N] extends { required: true } ? N : never;
}[keyof C];

export type RowOfColumns<C extends Columns> = string extends keyof C
  ? Record<string, unknown>
  : { -readonly [N in RequiredNames<C>]: ValueOf<C[N]> } & {
      -readonly [N in Exclude<keyof C, RequiredNames<C>>]?: ValueOf<C[N]> | null;
    };

type NamedKeys<T> = keyof { [K in keyof T as string extends K ? never : K]: true };

/** Dotted names of the fields of T that have no column. */
type Strays<T, C extends Columns> = {
  [K in NamedKeys<T> & keyof T & string]: K extends keyof C ? StraysWithin<NonNullable<T[K]>, C[K], K> : K;
}[NamedKeys<T> & keyof T & string];

type StraysWithin<V, C, Path extends string> = C extends { struct: infer S extends Columns }
  ? `${Path}.${Strays<V, S>}`
  : C extends { list: infer E }
    ? V extends readonly (infer Element)[]
      ? StraysWithin<NonNullable<Element>, E, Path>
      : never
    : never;

/**
 * `unknown` if values of type T fit the columns, and otherwise a type whose name is the compiler's complaint.
 * Values of no declared shape fit any table, and are checked as they arrive.
 */
export type Fits<T, C extends Columns, TakesNewColumns> = string extends keyof C
  ? unknown
  : unknown extends T
    ? unknown
    : [TakesNewColumns extends true ? never : Strays<T, C>] extends [never]
      ? string extends keyof T
        ? unknown
        : [T] extends [RowOfColumns<C>]
          ? unknown
          : { 'a field is missing or of the wrong type; the table takes': RowOfColumns<C> }
      : { 'the table has no column named': Strays<T, C> };
