import { Driver } from "./driver.js";
import { VsumError } from "./error.js";
import { type Cluster, type Session, Wanted } from "./generated/vsum.js";
import { type Settings, settle, text, toOptions } from "./settings.js";
import type {
  Column,
  Description,
  Fetched,
  KeyKind,
  LookedUp,
  NodeReport,
  Release,
  RequestOptions,
  Row,
  StoreKind,
  Weight,
} from "./types.js";
import { readWeights } from "./weights.js";

function nameText(name: unknown): string {
  return typeof name === "number" ? String(name) : text("a name", name);
}

/** @internal Gives the warnings about the version in use. */
export async function confirm(cluster: Cluster, settings: Settings): Promise<string[]> {
  return (await new Driver(cluster.open(toOptions(settings)), settings).run()).warnings;
}

/** A store on its nodes. No node learns what is asked for, and every result is checked. */
export class Store {
  readonly #cluster: Cluster;
  readonly #nodes: number;
  readonly #defaults: RequestOptions;
  /** What the user should be told of the version that was opened, such as that a newer one exists. */
  readonly warnings: readonly string[];

  /** @internal */
  constructor(cluster: Cluster, nodes: number, defaults: RequestOptions, warnings: string[]) {
    this.#cluster = cluster;
    this.#nodes = nodes;
    this.#defaults = defaults;
    this.warnings = warnings;
  }

  get #description(): Description {
    return this.#cluster.describe() as Description;
  }

  /** The checksum of the manifest. Whoever gives it to `open` gets this very version. */
  get checksum(): string {
    return this.#description.checksum;
  }

  /** The store's id. It changes when a look-up is answered from another version. */
  get id(): string {
    return this.#description.id;
  }

  /** The release in use, if a profile was opened. Each result has its own. */
  get release(): Release | undefined {
    return this.#description.release;
  }

  get kind(): StoreKind {
    return this.#description.kind;
  }

  /** What the keys are, if the store is keyed. */
  get keyKind(): KeyKind | undefined {
    return this.#description.keyKind;
  }

  /** The name of the file that a keyed store was made from. */
  get name(): string | undefined {
    return this.#description.name;
  }

  /** How many keys, columns, files or records there are. */
  get size(): number {
    return this.#description.size;
  }

  /** The names of the cells in each row, if the store is keyed CSV. */
  get columns(): string[] {
    return this.#description.columns;
  }

  /** The names of the files or columns. Records go by their numbers, and keys are not listed. */
  names(): string[] {
    return this.#cluster.names();
  }

  /**
   * The rows of every entry that holds a key, narrowest first. If there are none, it is proven absent. A key
   * that is not of the store's `keyKind` is an error. It follows the nodes to a newer version.
   */
  async lookup(key: string | Uint8Array, options?: RequestOptions): Promise<Fetched<Row[]>> {
    const { result, errors, ...rest } = await this.lookupMany([key], options);
    if (!result[0]) throw new VsumError("invalid", errors.join());
    return { ...rest, result: result[0] };
  }

  /** The rows of each key, or `null` if it is invalid, in one request. The nodes see how many keys there are. */
  async lookupMany(keys: readonly (string | Uint8Array)[], options: RequestOptions = {}): Promise<LookedUp> {
    const settings = settle(options, this.#defaults);
    if (!Array.isArray(keys)) throw new VsumError("invalid", "give the keys as an array");
    if (keys.length === 0) throw new VsumError("invalid", "there are no keys to look up");
    const bytes = Array.from(keys, (key) =>
      key instanceof Uint8Array ? key : new TextEncoder().encode(text("a key", key)),
    );
    const session = this.#cluster.lookup(bytes, toOptions(settings));
    const fetched = await this.#run<[Row[], string?][]>(session, settings);
    const errors = fetched.result.map(([, error]) => error ?? null);
    return { ...fetched, result: fetched.result.map(([rows, error]) => (error ? null : rows)), errors };
  }

  /** A file or record as bytes, or a table's column. */
  async get(name: string | number, options: RequestOptions = {}): Promise<Fetched<Uint8Array | Column>> {
    return this.#fetch(Wanted.one(nameText(name)), options);
  }

  /** The bytes of each of some files or records, in one request. The nodes see how many there are. */
  async getMany(
    names: readonly (string | number)[],
    options: RequestOptions = {},
  ): Promise<Fetched<Uint8Array[]>> {
    if (!Array.isArray(names)) throw new VsumError("invalid", "give the names as an array");
    return this.#fetch(Wanted.many(Array.from(names, nameText)), options);
  }

  /** The exact weighted sum of a table's columns; or of files or records, in GF(2^8), as bytes. */
  async sum(
    weights: Readonly<Record<string, Weight>> | ReadonlyMap<string, Weight>,
    options: RequestOptions = {},
  ): Promise<Fetched<Column | Uint8Array>> {
    const { names, decimals, mayRound } = readWeights(weights);
    return this.#fetch(Wanted.sum(names, decimals, mayRound), options);
  }

  async #fetch<T>(wanted: Wanted, options: RequestOptions): Promise<Fetched<T>> {
    try {
      const settings = settle(options, this.#defaults);
      // These settings may distrust more nodes than those that the store was opened with.
      await confirm(this.#cluster, settings);
      return await this.#run(this.#cluster.fetch(wanted, toOptions(settings)), settings);
    } finally {
      wanted.free();
    }
  }

  async #run<T>(session: Session, settings: Settings): Promise<Fetched<T>> {
    const driver = new Driver(session, settings);
    const { lying, silent, ...outcome } = await driver.run<T>();
    const causes = new Map(silent);
    const nodes = Array.from({ length: this.#nodes }, (_, node): NodeReport => {
      const traffic = driver.traffic[node] ?? { sentBytes: 0, receivedBytes: 0 };
      const cause = causes.get(node);
      if (cause !== undefined) return { status: "silent", cause, ...traffic, receivedBytes: 0 };
      return { status: lying.includes(node) ? "lying" : "answered", ...traffic };
    });
    return { ...outcome, nodes };
  }
}
