// Serves the page, the package and a store's manifest. Any static web server could do the same.

import { once } from "node:events";
import { readFileSync, readdirSync } from "node:fs";
import { type RequestListener, createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { extname, join } from "node:path";
import { fileURLToPath } from "node:url";

import { type Service, startNode } from "./processes.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const TYPES: Record<string, string> = {
  ".css": "text/css",
  ".js": "text/javascript",
  ".json": "application/json",
  ".wasm": "application/wasm",
};

export async function listen(listener: RequestListener, port = 0): Promise<Service> {
  const server = createServer(listener).listen(port, "127.0.0.1");
  await once(server, "listening");
  const stop = async () => {
    if (!server.listening) return;
    server.close().closeAllConnections();
    await once(server, "close");
  };
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, stop };
}

/** `files` maps each path to its content, and more may be added to it. */
export async function startSite(port = 0): Promise<Service & { files: Map<string, Buffer | string> }> {
  const read = (path: string) => readFileSync(join(ROOT, path));
  const files = new Map<string, Buffer | string>([
    ["/", read("demo/index.html")],
    ["/style.css", read("demo/style.css")],
    ["/page.js", read("build/demo/page.js")],
  ]);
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
export async function startDemo(store: string, port = 0) {
  const site = await startSite(port);
  const start = (node: number) => startNode(join(store, `shard-${node}`), "--allow-origin", site.url);
  const nodes = await Promise.all([start(0), start(1), start(2)]);
  site.files.set("/manifest.json", readFileSync(join(store, "manifest.json")));
  site.files.set("/nodes.json", JSON.stringify(nodes.map((node) => node.url)));
  const stop = async () => {
    await Promise.all([site, ...nodes].map((service) => service.stop()));
  };
  return { ...site, nodes, stop };
}
