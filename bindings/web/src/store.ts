import { type Address, parseNodes } from "./address.js";
import { download } from "./download.js";
import { VsumError } from "./error.js";
import load, { type Manifest, Request, type Wanted } from "./generated/vsum.js";
import { type Settings, settle, text } from "./settings.js";
import { Source, type Version } from "./source.js";
import type {
  Column,
  Endpoint,
  Fetched,
  OpenOptions,
  RequestOptions,
  Row,
  StoreKind,
  Weight,
} from "./types.js";
import { readWeights } from "./weights.js";

/** The version in use, the one before, and the newest again in case the nodes have moved on meanwhile. */
const MAX_VERSIONS_TRIED = 3;
/** A look-up gets the manifest again if it is older than this. */
const MANIFEST_MILLISECONDS = 60_000;

let loading: Promise<unknown> | undefined;

/**
 * Gets a store's manifest. No node is asked anything until the first request.
 *
 * @param manifest The URL of a `manifest.json`, or of a node. **Every check starts from the manifest.**
 * @param nodes The nodes, in shard order. Each must allow this page's origin.
 */
export async function open(
  manifest: Endpoint,
  nodes: readonly Endpoint[],
  options: OpenOptions = {},
): Promise<Store> {
  const settings = settle(options);
  if (!Array.isArray(nodes))
    throw new VsumError("invalid", "give the nodes' URLs as an array, in shard order");
  const allowPlaintext = options.allowPlaintext === true;
  const addresses = parseNodes(nodes, allowPlaintext);
  const source = new Source(manifest, addresses, allowPlaintext);
  await (loading ??= load(options.wasm && { module_or_path: options.wasm }).catch((cause: unknown) => {
    loading = undefined;
    throw new VsumError("io", `the WebAssembly module did not load (see the option wasm): ${String(cause)}`);
  }));
  return new Store(source, await source.get(settings), addresses, { ...options });
}

/** A store on its nodes. No node learns what is asked for, and every result is checked. */
export class Store {
  #version: Version;
  readonly #source: Source;
  readonly #addresses: readonly Address[];
  readonly #defaults: RequestOptions;

  /** @internal */
  constructor(source: Source, version: Version, addresses: readonly Address[], defaults: RequestOptions) {
    this.#source = source;
    this.#version = version;
    this.#addresses = addresses;
    this.#defaults = defaults;
  }

  /** The store's id. It changes when a look-up finds a newer version. */
  get id(): string {
    return this.#version.description.id;
  }

  get kind(): StoreKind {
    return this.#version.description.kind;
  }

  /** How many keys, columns, files or records there are. */
  get size(): number {
    return this.#version.description.size;
  }

  /** The names of the cells in each row, if the store is keyed CSV. */
  get columns(): string[] {
    return [...this.#version.description.columns];
  }

  /** The names of the files or columns. Records go by their numbers, and keys are not listed. */
  names(): string[] {
    return this.#version.manifest.names();
  }

  /** A key's rows. If there are none, it is proven absent. It follows the nodes to a newer version. */
  async lookup(key: string | Uint8Array, options?: RequestOptions): Promise<Fetched<Row[]>> {
    const fetched = await this.lookupMany([key], options);
    return { ...fetched, result: fetched.result.flat() };
  }

  /** The rows of each key, in one request. The nodes see how many keys there are. */
  async lookupMany(
    keys: readonly (string | Uint8Array)[],
    options: RequestOptions = {},
  ): Promise<Fetched<Row[][]>> {
    const settings = settle(options, this.#defaults);
    if (!Array.isArray(keys)) throw new VsumError("invalid", "give the keys as an array");
    // Copies, since the caller may wipe or reuse a buffer before the request is made again.
    const bytes = Array.from(keys, (key) =>
      key instanceof Uint8Array ? new Uint8Array(key) : new TextEncoder().encode(text("a key", key)),
    );
    const isOld = Math.abs(Date.now() - this.#version.fetchedAt) > MANIFEST_MILLISECONDS;
    let version = isOld && this.kind === "keyed" ? await this.#refresh(settings) : this.#version;
    for (let tried = 1; ; tried++) {
      try {
        return await this.#fetch<Row[][]>(version, (manifest) => manifest.keys(bytes), settings);
      } catch (cause) {
        // Only a look-up by key is made again. The time to make a sum tells of its weights.
        if (!(cause instanceof VsumError) || cause.kind !== "stale" || tried === MAX_VERSIONS_TRIED)
          throw cause;
        version = await this.#otherThan(version, settings);
      }
    }
  }

  /** Only the source's newest version is ever kept, so that no node can hold a store back. */
  async #refresh(settings: Settings): Promise<Version> {
    return (this.#version = await this.#source.get(settings, { isKeyed: true }));
  }

  /** The newest version; or, if that is the one that some node lacks, the one before it. */
  async #otherThan(stale: Version, settings: Settings): Promise<Version> {
    const newest = await this.#refresh(settings);
    const { checksum, previous } = newest.description;
    if (checksum !== stale.description.checksum || previous === undefined) return newest;
    return this.#source.get(settings, { isKeyed: true, id: previous }).catch(() => newest);
  }

  /** A file or record as bytes, or a table's column. */
  async get(name: string | number, options: RequestOptions = {}): Promise<Fetched<Uint8Array | Column>> {
    const wanted = typeof name === "number" ? String(name) : text("a name", name);
    return this.#fetch(this.#version, (manifest) => manifest.select(wanted), settle(options, this.#defaults));
  }

  /** The exact weighted sum of a table's columns; or of files or records, in GF(2^8), as bytes. */
  async sum(
    weights: Readonly<Record<string, Weight>> | ReadonlyMap<string, Weight>,
    options: RequestOptions = {},
  ): Promise<Fetched<Column | Uint8Array>> {
    const { names, decimals, mayRound } = readWeights(weights);
    const want = (manifest: Manifest) => manifest.weights(names, decimals, mayRound);
    return this.#fetch(this.#version, want, settle(options, this.#defaults));
  }

  async #fetch<T>(
    version: Version,
    want: (manifest: Manifest) => Wanted,
    settings: Settings,
  ): Promise<Fetched<T>> {
    const { manifest, description } = version;
    const { scheme, colluding, lying, silent, signal } = settings;
    signal?.throwIfAborted();
    const request = new Request(manifest, want(manifest), scheme, colluding, lying, silent);
    try {
      const nodes = await download(description, this.#addresses, request, settings);
      // Decoding takes a time that depends on what was asked for, so no node may be waiting by now.
      const outcome = request.decode() as { result: T; lying: number[] };
      return {
        result: outcome.result,
        storeId: description.id,
        scheme: request.scheme() as Fetched<T>["scheme"],
        nodes: nodes.map((report, node) =>
          outcome.lying.includes(node) ? { ...report, status: "lying" } : report,
        ),
      };
    } finally {
      request.free();
    }
  }
}
