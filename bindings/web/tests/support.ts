// A browser, a site, stores and nodes, all on loopback and all stopped when a file's tests end.

import assert from "node:assert/strict";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { after } from "node:test";

import type { BrowserContextOptions } from "playwright-core";
import type * as Package from "vsum";

import { type Service, startNode, vsum } from "../demo/processes.js";
import { listen, startSite } from "../demo/site.js";
import { isFirefox, launch } from "./browsers.js";

declare global {
  /** The package, inside the browser. */
  var client: typeof Package;
}

export const ANSWER_HEADER_BYTES = 128;

export const folder = mkdtempSync(join(tmpdir(), "vsum-web-"));
const browser = await launch();
export const site = await startSite();
const services: Service[] = [site];
after(async () => {
  await browser.close();
  await Promise.all(services.map((service) => service.stop()));
  rmSync(folder, { recursive: true });
});

site.files.set("/blank", '<script type="module">globalThis.client = await import("/pkg/index.js")</script>');
export const newPage = (options: BrowserContextOptions = {}) =>
  browser.newPage({ ignoreHTTPSErrors: isFirefox, ...options });
export const page = await newPage();
await page.goto(`${site.url}/blank`);
await page.waitForFunction(() => "client" in globalThis);

export function kept<T extends Service>(service: T): T {
  services.push(service);
  return service;
}

export function write(name: string, content: string | Uint8Array): string {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

export function encode(input: string, ...flags: string[]): string {
  const store = join(mkdtempSync(join(folder, "store-")), "store");
  vsum("encode", input, "-o", store, ...flags);
  return store;
}

export interface Cluster {
  manifest: string;
  nodes: string[];
}

/** Puts a store's manifest on the site, and each of its shards on a node. */
export async function serve(store: string, ...flags: string[]): Promise<Cluster> {
  const path = `/manifest-${site.files.size}.json`;
  site.files.set(path, readFileSync(join(store, "manifest.json")));
  const nodes = [];
  for (let shard; existsSync((shard = join(store, `shard-${nodes.length}`)));) {
    nodes.push(kept(await startNode(shard, "--allow-origin", site.url, ...flags)).url);
  }
  return { manifest: site.url + path, nodes };
}

/** Gets a node's true answer, and sends whatever it likes. */
export type Meddler = (answer: Buffer, response: ServerResponse) => void;

/** The cluster with a proxy in front of one node, and the requests that reach that proxy, with their bodies. */
export async function meddle(cluster: Cluster, node: number, meddler: Meddler, route = "/v1/query") {
  const requests: IncomingMessage[] = [];
  const bodies: Buffer[] = [];
  const relay = async (request: IncomingMessage, response: ServerResponse) => {
    requests.push(request);
    const { method = "", url = "" } = request;
    const body = method === "POST" ? await buffer(request) : null;
    if (body) bodies.push(body);
    const headers = request.headers as Record<string, string>;
    const real = await fetch(`${cluster.nodes[node] ?? ""}${url}`, { method, headers, body });
    const answer = Buffer.from(await real.arrayBuffer());
    response.statusCode = real.status;
    real.headers.forEach((value, name) => name === "content-length" || response.setHeader(name, value));
    if (url === route && method !== "OPTIONS") meddler(answer, response);
    else response.end(answer);
  };
  const proxy = kept(
    await listen((request, response) => void relay(request, response).catch(() => response.destroy())),
  );
  return { cluster: { ...cluster, nodes: cluster.nodes.with(node, proxy.url) }, requests, bodies, proxy };
}

export const honest: Meddler = (answer, response) => response.end(answer);

export const forger: Meddler = (answer, response) => {
  response.end(answer.map((byte, place) => (place < ANSWER_HEADER_BYTES ? byte : byte ^ 1)));
};

type Options = Omit<Package.OpenOptions, "signal" | "onQuery" | "wasm">;
type Verb = "lookup" | "lookupMany" | "get" | "getMany" | "sum";
export interface Place {
  manifest: Package.Endpoint;
  nodes: Package.Endpoint[];
}

function attempt(place: Place, verb: Verb, wanted: unknown, options: Options) {
  return page.evaluate(
    async ([{ manifest, nodes }, verb, wanted, options]) => {
      try {
        const store = await client.open(manifest, nodes, options);
        const call = store[verb].bind(store) as (wanted: unknown) => Promise<unknown>;
        return { fetched: await call(wanted) };
      } catch (cause) {
        if (!(cause instanceof client.VsumError)) throw cause;
        return { error: { kind: cause.kind, message: cause.message, failedNodes: cause.failedNodes } };
      }
    },
    [place, verb, wanted, options] as const,
  );
}

/** Opens a store in the browser, and makes one request that must succeed. */
export async function ask(place: Place, verb: Verb, wanted: unknown, options: Options = {}) {
  const { fetched, error } = await attempt(place, verb, wanted, options);
  assert.equal(error, undefined);
  return fetched as Package.Fetched<unknown>;
}

/** The same for a request that must fail with this kind of error and such a message. */
export async function refused(
  [kind, message]: [Package.ErrorKind, RegExp],
  place: Place,
  verb: Verb,
  wanted: unknown,
  options: Options = {},
) {
  const { error } = await attempt(place, verb, wanted, options);
  assert.ok(error, "the request succeeded");
  assert.match(error.message, message);
  assert.equal(error.kind, kind);
  return error;
}

/** A list with the keys `key-0`, `key-1` and so on. */
export function list(keys: number): string {
  return write(`list-${keys}`, Array.from({ length: keys }, (_, key) => `key-${key}\n`).join(""));
}

export const MEMBER = [{ kind: "member" }];
