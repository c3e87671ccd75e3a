// The types that follow from the table in settings.ts.
import type { Key, SETTINGS } from './settings.js';

type Row<K extends Key> = (typeof SETTINGS)[K];
type Parsed<K extends Key> = ReturnType<Row<K>['parse']>;

type CamelCase<Name> = Name extends `${infer First}-${infer Rest}`
  ? `${First}${Capitalize<CamelCase<Rest>>}`
  : Name;
type Field<K> = CamelCase<K extends `${'jwks' | 'bridge'}.${infer Name}` ? Name : K>;

/** Each value, checked, under the name that `fieldOf` gives. The TLS keys become `Config.tls`. */
export type Values = {
  [K in Exclude<Key, `jwks.tls.${string}`> as Field<K>]:
    | Parsed<K>
    | (Row<K> extends { default: unknown } ? never : undefined);
};

/** A value as the file has it. */
type Written<K extends Key> = {
  bool: boolean;
  n: number;
  names: readonly string[];
  json: Readonly<Record<string, unknown>>;
  choice: Parsed<K>;
  user: number | string;
  address: string;
  file: string;
  path: string;
  url: string;
}[Row<K>['value']];

type NameIn<Prefix extends string, K> = K extends `${Prefix}${infer Name}`
  ? Exclude<Name, `${string}.${string}`>
  : never;
type Section<Prefix extends string> = { [K in Key as NameIn<Prefix, K>]?: Written<K> };

/** The keys of the config file, as an object. docs/configuration.md explains each. */
export interface Settings extends Section<''> {
  jwks?: Section<'jwks.'> & { tls?: Section<'jwks.tls.'> };
  bridge?: Section<'bridge.'>;
}
