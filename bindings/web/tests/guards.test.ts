import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { startNode } from "../demo/processes.js";
import {
  MEMBER,
  ask,
  encode,
  honest,
  kept,
  list,
  meddle,
  page,
  refused,
  serve,
  site,
  write,
} from "./support.js";

const store = encode(list(1000), "--lines");
const cluster = await serve(store);
const [first = "", second = "", third = ""] = cluster.nodes;

test("no query leaves unless each node holds its own shard of this very store", async () => {
  const { cluster: watched, requests } = await meddle(cluster, 0, honest);
  const [proxy = ""] = watched.nodes;
  const { nodes: others } = await serve(encode(list(1000), "--lines"));
  await refused(
    ["mismatch", /holds shard [12]: give each node once/],
    { ...cluster, nodes: [proxy, third, second] },
    "lookup",
    "a",
  );
  await refused(
    ["stale", /node 2: .*another store/],
    { ...cluster, nodes: [proxy, second, others[2] ?? ""] },
    "lookup",
    "a",
  );
  await refused(["invalid", /has 3 nodes, but 2/], { ...cluster, nodes: [proxy, second] }, "lookup", "a");
  for (const [change, refusal] of [
    [{ manifest_checksum: "00" }, ["mismatch", /another manifest/]],
    [{ max_query_bytes: 10 }, ["limit", /takes queries of 10 bytes/]],
    [{ query_kinds: undefined }, ["version", /must upgrade/]],
    [{ node: "<b>" }, ["malformed", /does not describe itself/]],
  ] as const) {
    const edit = (json: Buffer) => JSON.stringify({ ...(JSON.parse(json.toString()) as object), ...change });
    const edited = await meddle(watched, 1, (json, response) => response.end(edit(json)), "/v1/node");
    await refused([...refusal], edited.cluster, "lookup", "a", { scheme: "bits" });
  }
  assert.ok(requests.length > 0 && requests.every((request) => request.url === "/v1/node"));
});

test("a repeated node is refused in any spelling", async () => {
  const port = new URL(first).port;
  for (const host of [
    "127.0.0.1",
    "LOCALHOST",
    "localhost.",
    "127.1",
    "0x7f000001",
    "[::1]",
    "[::ffff:127.0.0.1]",
  ]) {
    const nodes = [first, second, `http://${host}:${port}/other/`];
    await refused(["invalid", /repeated, as nodes 0 and 2/], { ...cluster, nodes }, "lookup", "a", {
      allowPlaintext: true,
    });
  }
});

test("plain HTTP beyond this machine, and odd URLs, are refused before any connection", async () => {
  const requests: string[] = [];
  await page.route("**", (route) => (requests.push(route.request().url()), route.abort()));
  for (const url of ["http://node.invalid", "http://localhost.", "http://127.0.0.1.invalid"]) {
    await refused(["invalid", /plain HTTP/], { ...cluster, nodes: [first, second, url] }, "lookup", "a");
    await refused(["invalid", /plain HTTP/], { ...cluster, manifest: url }, "lookup", "a");
  }
  for (const url of ["ftp://127.0.0.1", "http://user@127.0.0.1", `${third}/?a`, `${third}#`, "http://"]) {
    await refused(["invalid", /URL/], { ...cluster, nodes: [first, second, url] }, "lookup", "a");
  }
  await page.unrouteAll();
  assert.deepEqual(requests, []);
});

test("a redirect is never followed", async () => {
  const { proxy: target, requests } = await meddle(cluster, 0, honest);
  for (const route of ["/v1/manifest", "/v1/node", "/v1/query"]) {
    const { cluster: moved, proxy } = await meddle(
      cluster,
      0,
      (_, response) => response.writeHead(307, { Location: target.url + route }).end(),
      route,
    );
    await refused(["faulty", /redirect/], { ...moved, manifest: proxy.url }, "lookup", "a");
  }
  assert.equal(requests.length, 0);
});

test("a node gets no cookie and no referrer", async () => {
  const { cluster: watched, proxy, requests } = await meddle(cluster, 0, honest);
  await page.context().addCookies([{ name: "who", value: "me", url: proxy.url }]);
  await ask({ ...watched, manifest: proxy.url }, "lookup", "a");
  const leaks = () =>
    requests.flatMap(({ headers }) => ["cookie", "referer"].filter((name) => name in headers));
  assert.ok(requests.some((request) => request.method === "POST"));
  assert.deepEqual(leaks(), []);
  // A careless request shows that there was something to leak.
  await page.evaluate(
    async (url) => (await fetch(url, { mode: "no-cors", credentials: "include" })).type,
    proxy.url,
  );
  assert.deepEqual(leaks(), ["cookie", "referer"]);
});

test("each node gets its own token alone", async () => {
  const flags = ["--allow-origin", site.url, "--token-file", write("token", "a-long-enough-secret\n")];
  const locked = kept(await startNode(join(store, "shard-0"), ...flags)).url;
  const { proxy, requests } = await meddle(cluster, 1, honest);
  const nodes = [{ url: locked, token: "a-long-enough-secret" }, proxy.url, third];
  assert.deepEqual((await ask({ manifest: locked, nodes }, "lookup", "key-1")).result, MEMBER);
  assert.ok(requests.length > 0 && requests.every(({ headers }) => !headers.authorization));
  await refused(
    ["faulty", /401: this node needs/],
    { ...cluster, nodes: [locked, second, third] },
    "lookup",
    "a",
  );
});

test("a node serves pages only of the origins that it was given", async () => {
  for (const flags of [[], ["--allow-origin", "https://other.invalid"]]) {
    const closed = kept(await startNode(join(store, "shard-0"), ...flags)).url;
    await refused(
      ["io", /node 0: .*--allow-origin/],
      { ...cluster, nodes: [closed, second, third] },
      "lookup",
      "a",
    );
  }
});
