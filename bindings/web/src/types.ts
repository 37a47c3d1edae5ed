/** A node's URL, or that with the bearer token that the node needs. */
export type Endpoint = string | URL | { url: string | URL; token?: string };

/** A way to hide what is asked for. `point` rests on AES, so `auto` never picks it. */
export type Scheme = "auto" | "bins" | "bits" | "point" | "star" | "mixed" | "listed" | "everything";

export interface RequestOptions {
  /** Default: `auto`, which moves the fewest bytes. */
  scheme?: Scheme;
  /** Hides the request from any this many nodes together. Default: 1. */
  colluding?: number;
  /** Corrects and names this many nodes that answer wrongly. Default: 0. */
  lying?: number;
  /** Does without the answers of this many nodes, even if they fail midway. Default: 0. */
  silent?: number;
  /** Makes no look-up queries, so that a `get` looks like a `sum`. Default: false. */
  basicQueries?: boolean;
  /** `false` goes without tags, so that **one dishonest node can change a sum**. Default: true. */
  authenticate?: boolean;
  /** The bytes that decoding may take. Default: 256 MiB. */
  maxMemory?: number;
  /** Gives up on a server that sends nothing for this many milliseconds. Default: 60,000. */
  timeout?: number;
  signal?: AbortSignal;
  /** Gets a copy of each query as it is sent. **Together the queries tell what was asked for.** */
  onQuery?: (node: number, query: Uint8Array) => void;
}

/** The request options are the defaults for the store, but `signal` aborts only the opening. */
export interface OpenOptions extends RequestOptions {
  /** Allows plain HTTP beyond this machine. **Whoever reads every link learns what is asked for.** */
  allowPlaintext?: boolean;
  /** Takes only the manifest with this `Store.checksum`, and stays at its version. */
  checksum?: string;
  /** The WebAssembly module or its URL, if it does not lie where the package put it. */
  wasm?: BufferSource | string | URL;
}

/** A published list: what it is called, whose it must be, and whom to ask. */
export interface Profile {
  name: string;
  /** The last line of the publisher's `.pub` file. While the key is being changed, give both. */
  publisher: string | readonly string[];
  /** In shard order. Each must allow this page's origin. */
  nodes: readonly Endpoint[];
  /** For how many milliseconds a release may be used after a later one with other data. Default: an hour. */
  grace?: number;
}

export interface ProfileOptions extends Omit<OpenOptions, "checksum"> {
  /** Where to remember each list's highest release. Default: `localStorage`, which workers and Node.js lack. */
  storage?: ReleaseStorage;
}

export interface ReleaseStorage {
  getItem(key: string): string | null;
  setItem(key: string, value: string): void;
}

/** Which release of which list a result is from. Times are in milliseconds, as for `new Date`. */
export interface Release {
  name: string;
  number: number;
  issued: number;
  expires: number;
  /** How old it was when it was asked. */
  age: number;
  /** The number of a later release that too few nodes hold so far, if there is one. */
  newer?: number;
}

/** It has the `release` that a request would use, or else the `error` that one would meet. */
export interface Status {
  release?: Release;
  error?: string;
  /** In shard order, each node's newest release or what is wrong. */
  nodes: { release?: Release; error?: string }[];
  warnings: string[];
}

/** A checked result, and what it took. */
export interface Fetched<T> {
  result: T;
  /** The id of the store, and so of the version, that the result is from. */
  storeId: string;
  /** The release that it is from, if a profile was opened. */
  release?: Release;
  scheme: Exclude<Scheme, "auto">;
  /** In shard order. */
  nodes: NodeReport[];
  /** What the user should be told: that a newer version exists, or that nodes misbehaved. Show it as text. */
  warnings: string[];
}

/** For each key its rows, which are none if it is proven absent, or `null` if it is invalid. */
export interface LookedUp extends Fetched<(Row[] | null)[]> {
  /** For each key, why it is invalid, or else `null`. */
  errors: (string | null)[];
}

export interface NodeReport {
  /** A request succeeds with nodes that lied or kept silent only if the others were enough. */
  status: "answered" | "lying" | "silent";
  /** Why a silent node's answer is missing. */
  cause?: string;
  /** The bytes of its query and its answer, without HTTP's. */
  sentBytes: number;
  receivedBytes: number;
}

/** One of a key's rows, in the form that the store was made from. */
export type Row =
  /** The store is a plain list, and the key is on it. */
  (
    | { kind: "member" }
    /** A cell for each of the store's `columns`. */
    | { kind: "cells"; cells: string[] }
    /** A line of JSON Lines as it was written, since `JSON.parse` would round long numbers. */
    | { kind: "json"; json: string }
    | { kind: "value"; value: Uint8Array }
  ) & {
    /** The stored entry that the row belongs to, in its normal form. A store of exact `text` has none. */
    entry?: string;
  };

/** What a store's keys are. Later releases may add kinds. */
export type KeyKind = "text" | "caseless" | "hex" | "host" | "domain" | "ip" | "number";

/** A table's column, or a weighted sum of columns. Numbers are decimal text, which keeps them exact. */
export interface Column {
  name: string;
  values: string[];
  /** The table's columns of text. */
  labels: { name: string; values: string[] }[];
  /** The most by which rounding of cells or weights can have moved a value. */
  greatestError: string;
}

/** Text and `bigint`s are exact. If all the weights are `number`s, they may be rounded to fit the field. */
export type Weight = string | bigint | number;

export type StoreKind = "keyed" | "table" | "files" | "records";

/** @internal What `native/cluster.rs` says of a store. */
export interface Description {
  id: string;
  checksum: string;
  kind: StoreKind;
  size: number;
  columns: string[];
  name?: string;
  keyKind?: KeyKind;
  release?: Release;
}
