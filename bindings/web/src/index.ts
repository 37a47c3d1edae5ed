/**
 * Private look-ups, files and sums from a vsum store, in a browser.
 *
 * ```ts
 * const store = await open("https://list.example/manifest.json", [nodeA, nodeB, nodeC]);
 * const { result: rows } = await store.lookup("bad.example");
 * ```
 *
 * @module
 */

export { type ErrorKind, VsumError } from "./error.js";
export { open, openProfile, status } from "./open.js";
export type { Store } from "./store.js";
export type {
  Column,
  Endpoint,
  Fetched,
  KeyKind,
  LookedUp,
  NodeReport,
  OpenOptions,
  Profile,
  ProfileOptions,
  Release,
  ReleaseStorage,
  RequestOptions,
  Row,
  Scheme,
  Status,
  StoreKind,
  Weight,
} from "./types.js";
