// Gets a manifest by its URL.

import { type Address, parseAddress } from "./address.js";
import { VsumError } from "./error.js";
import { Manifest } from "./generated/vsum.js";
import { exchange } from "./http.js";
import type { Settings } from "./settings.js";
import type { Description, Endpoint } from "./types.js";

/** Reading a manifest takes about three times its size. */
const MAX_MANIFEST_BYTES = 768 << 20;
/** A keyed store's has at most two pages of hashes. */
const MAX_KEYED_BYTES = 96 << 20;
const MANIFEST_ROUTE = "/v1/manifest";

/** One version of a store. */
export interface Version {
  manifest: Manifest;
  description: Description;
  fetchedAt: number;
}

export class Source {
  readonly #address: Address;
  readonly #route: string;
  readonly #nodes: number;

  /** A node's own URL, or one with no path, stands for its manifest. A node is reached with its token. */
  constructor(endpoint: Endpoint, nodes: readonly Address[], allowPlaintext: boolean) {
    const address = parseAddress(endpoint, allowPlaintext);
    const node = nodes.find(({ base }) => `${address.base}/`.startsWith(`${base}/`));
    this.#address = { ...address, token: address.token ?? node?.token };
    this.#route = [address.url.origin, node?.base].includes(address.base) ? MANIFEST_ROUTE : "";
    this.#nodes = nodes.length;
  }

  /** The newest version, or from a node the one with this id. */
  async get(
    { timeout, signal }: Settings,
    { isKeyed, id }: { isKeyed?: boolean; id?: string } = {},
  ): Promise<Version> {
    const route = this.#route + (id === undefined ? "" : `/${id}`);
    const limit = isKeyed ? MAX_KEYED_BYTES : MAX_MANIFEST_BYTES;
    try {
      const manifest = new Manifest(await exchange(this.#address, { route, limit, timeout, signal }));
      const description = manifest.describe() as Description;
      if (id !== undefined && description.id !== id) {
        throw new VsumError("mismatch", "it sent the manifest of another store");
      }
      if (description.nodes !== this.#nodes) {
        const counts = `the store has ${description.nodes} nodes, but ${this.#nodes} are named`;
        throw new VsumError("invalid", `${counts}: give each, in shard order`);
      }
      return { manifest, description, fetchedAt: Date.now() };
    } catch (cause) {
      if (!(cause instanceof VsumError)) throw cause;
      // The URL's query may hold a signature, so it is left out.
      const { origin, pathname } = this.#address.url;
      throw new VsumError(cause.kind, `${origin}${pathname}: ${cause.message}`);
    }
  }
}
