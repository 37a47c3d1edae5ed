// Opens a store by its manifest or by a profile.

import { Driver } from "./driver.js";
import { VsumError } from "./error.js";
import load, { Cluster } from "./generated/vsum.js";
import { register } from "./memory.js";
import { settle, text, toOptions } from "./settings.js";
import { Store, confirm } from "./store.js";
import type { Endpoint, OpenOptions, Profile, ProfileOptions, Release, Status } from "./types.js";

let loading: Promise<unknown> | undefined;

/**
 * Gets a store's manifest, and has the nodes confirm it unless the option `checksum` pins it.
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
  const [urls, tokens] = resolveAll([manifest], nodes);
  const checksum = options.checksum === undefined ? undefined : text("checksum", options.checksum);
  await loadModule(options);
  const cluster = new Cluster(urls, tokens, options.allowPlaintext === true, checksum);
  return new Store(cluster, nodes.length, { ...options }, await confirm(cluster, settings));
}

/**
 * Opens a published list. Each request takes the newest signed release that the nodes hold, and refuses one
 * that is foreign, expired, older than one that was used before, or superseded for longer than its `grace`.
 */
export async function openProfile(profile: Profile, options: ProfileOptions = {}): Promise<Store> {
  const settings = settle(options);
  const cluster = await clusterOf(profile, options);
  return new Store(cluster, profile.nodes.length, { ...options }, await confirm(cluster, settings));
}

/** Asks each node for its release, and says whether requests would work. It sends no query. */
export async function status(profile: Profile, options: ProfileOptions = {}): Promise<Status> {
  const settings = settle(options);
  const cluster = await clusterOf(profile, options);
  const driver = new Driver(cluster.status(toOptions(settings)), settings);
  const { result, warnings } = await driver.run<[Release | undefined, string][]>();
  const [request, ...nodes] = result.map(([release, error]) => (release ? { release } : { error }));
  return { ...request, nodes, warnings };
}

async function clusterOf(profile: Profile, options: ProfileOptions): Promise<Cluster> {
  const { name, publisher, nodes, grace, ...others } = profile;
  // A setting that was put here would be ignored, and leave requests less private than was meant.
  for (const key in others) throw new VsumError("invalid", `a profile has no ${key}: give it as an option`);
  const [urls, tokens] = resolveAll([], nodes);
  const keys = [publisher].flat().map((key) => text("publisher", key));
  if (grace !== undefined && !(typeof grace === "number" && grace >= 0)) {
    throw new VsumError("invalid", "grace must be a number of milliseconds");
  }
  await loadModule(options);
  const [allowPlaintext, storage] = [options.allowPlaintext === true, register(options.storage)];
  return Cluster.with_profile(urls, tokens, allowPlaintext, text("name", name), keys, grace, storage);
}

async function loadModule({ wasm }: ProfileOptions): Promise<void> {
  await (loading ??= load(wasm && { module_or_path: wasm }).catch((cause: unknown) => {
    loading = undefined;
    throw new VsumError("io", `the WebAssembly module did not load (see the option wasm): ${String(cause)}`);
  }));
}

function resolveAll(first: Endpoint[], nodes: readonly Endpoint[]): [string[], (string | undefined)[]] {
  if (!Array.isArray(nodes))
    throw new VsumError("invalid", "give the nodes' URLs as an array, in shard order");
  const endpoints = [...first, ...(nodes as Endpoint[])].map(resolve);
  return [endpoints.map(({ url }) => url), endpoints.map(({ token }) => token)];
}

/** The URL as the browser will read it, so that the module checks what is connected to. */
function resolve(endpoint: Endpoint): { url: string; token: string | undefined } {
  const { url, token } =
    typeof endpoint === "string" || endpoint instanceof URL ? { url: endpoint, token: undefined } : endpoint;
  const checkedToken = token === undefined ? undefined : text("a token", token);
  try {
    return {
      url: new URL(url, "location" in globalThis ? location.href : undefined).href,
      token: checkedToken,
    };
  } catch {
    throw new VsumError("invalid", "the browser cannot read one of the URLs");
  }
}
