// Serves the page, the package and a store's manifest. Any static web server could do the same.

import { once } from "node:events";
import { readFileSync, readdirSync } from "node:fs";
import { type RequestListener, createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { extname, join } from "node:path";
import { fileURLToPath } from "node:url";

import { type Service, TLS, startNode } from "./processes.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PAGE_SCRIPTS = ["dom", "noise", "page", "view", "words"];
const TYPES: Record<string, string> = {
  ".css": "text/css",
  ".js": "text/javascript",
  ".json": "application/json",
  ".wasm": "application/wasm",
};

export async function listen(listener: RequestListener, port = 0): Promise<Service> {
  const server = TLS
    ? createTlsServer({ cert: readFileSync(TLS.cert), key: readFileSync(TLS.key) }, listener)
    : createServer(listener);
  server.listen(port, "127.0.0.1");
  await once(server, "listening");
  const stop = async () => {
    if (!server.listening) return;
    server.close().closeAllConnections();
    await once(server, "close");
  };
  return { url: `${TLS ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`, stop };
}

/** `files` maps each path to its content, and more may be added to it. */
export async function startSite(port = 0): Promise<Service & { files: Map<string, Buffer | string> }> {
  const read = (path: string) => readFileSync(join(ROOT, path));
  const files = new Map<string, Buffer | string>([
    ["/", read("demo/index.html")],
    ["/style.css", read("demo/style.css")],
  ]);
  for (const script of PAGE_SCRIPTS) files.set(`/${script}.js`, read(`build/demo/${script}.js`));
  for (const name of readdirSync(join(ROOT, "pkg"), { recursive: true, encoding: "utf8" })) {
    if (extname(name) in TYPES) files.set(`/pkg/${name}`, read(`pkg/${name}`));
  }
  const site = await listen(({ url = "" }, response) => {
    const path = url.replace(/\?.*/, "");
    const content = files.get(path);
    response.writeHead(content === undefined ? 404 : 200, {
      "Content-Type": TYPES[extname(path)] ?? "text/html",
    });
    response.end(content);
  }, port);
  return { ...site, files };
}

/** The page over a store of three shards, each on a node of its own. */
export async function startDemo(store: string, port = 0, examples: string[] = []) {
  const site = await startSite(port);
  // To a browser the two names of this machine are two origins.
  const origins = [site.url, site.url.replace("127.0.0.1", "localhost")].flatMap((url) => [
    "--allow-origin",
    url,
  ]);
  const start = (node: number) => startNode(join(store, `shard-${node}`), ...origins);
  const nodes = await Promise.all([start(0), start(1), start(2)]);
  site.files.set("/manifest.json", readFileSync(join(store, "manifest.json")));
  site.files.set("/nodes.json", JSON.stringify(nodes.map((node) => node.url)));
  site.files.set("/examples.json", JSON.stringify(examples));
  const stop = async () => {
    await Promise.all([site, ...nodes].map((service) => service.stop()));
  };
  return { ...site, nodes, stop };
}
