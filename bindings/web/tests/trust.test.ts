// Which manifest and which version an answer comes from, and what the user is told of that.

import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { startNode, vsum } from "../demo/processes.js";
import { MEMBER, ask, encode, folder, kept, page, refused, serve, site, write } from "./support.js";

function identify(store: string) {
  return JSON.parse(vsum("list", store, "--json")) as { store_id: string; checksum: string };
}

const real = encode(write("real.csv", "host,reason\nbad.example,phishing\n"), "--key", "host");
const forged = encode(write("forged.csv", "host,password\na,b\nc,d\n"), "--key", "host");
const [{ nodes: honest }, { nodes: forgers }] = [await serve(real), await serve(forged)];
const [forger = ""] = forgers;

test("a store says nothing of itself until other nodes have vouched for its manifest", async () => {
  const mixed = honest.with(0, forger);
  const describe = (manifest = "", nodes = mixed) =>
    page.evaluate(
      async ([manifest, nodes]) => {
        try {
          const { id, checksum, size, columns } = await client.open(manifest, nodes);
          return { id, checksum, size, columns };
        } catch (cause) {
          return String(cause);
        }
      },
      [manifest, nodes] as const,
    );
  const refusal = await describe(forger);
  assert.ok(typeof refusal === "string");
  assert.match(refusal, /not confirmed.*pinned with checksum/);
  assert.match(JSON.stringify(await describe(mixed[1])), /not every node names as its newest/);
  const { store_id: id, checksum } = identify(real);
  assert.deepEqual(await describe(honest[1], honest), { id, checksum, size: 1, columns: ["host", "reason"] });
});

test("a checksum pins the manifest, even against all the nodes", async () => {
  const place = { manifest: forger, nodes: forgers };
  await refused(["mismatch", /or it is forged/], place, "lookup", "a", { checksum: identify(real).checksum });
  const { result } = await ask(place, "lookup", "a", { checksum: identify(forged).checksum });
  assert.deepEqual(result, [{ kind: "cells", cells: ["a", "b"] }]);
});

test("a node's URL gives nothing until every node has the newest version", async () => {
  const [old, updated] = [encode(write("old", "a\n"), "--lines"), join(folder, "updated")];
  vsum("update", old, "--put", write("put", "b\n"), "-o", updated);
  const newId = identify(updated).store_id;
  const deliver = (store: string, node: number) => {
    mkdirSync(join(folder, `node-${node}`), { recursive: true });
    copyFileSync(join(store, `shard-${node}`), join(folder, `node-${node}`, identify(store).store_id));
  };
  const nodes: string[] = [];
  for (const node of [0, 1, 2]) {
    deliver(old, node);
    nodes.push(kept(await startNode(join(folder, `node-${node}`), "--allow-origin", site.url)).url);
  }
  const store = await page.evaluateHandle((nodes) => client.open(nodes[1] ?? "", nodes), nodes);
  const lookUp = () => store.evaluate((store) => store.lookup("b"));
  deliver(updated, 0);
  await assert.rejects(lookUp, new RegExp(`its newest store is ${newId}`));

  deliver(updated, 1);
  deliver(updated, 2);
  const late = await lookUp();
  assert.deepEqual([late.result, late.storeId, late.warnings], [MEMBER, newId, []]);

  site.files.set("/old.json", readFileSync(join(old, "manifest.json")));
  const { warnings } = await ask({ manifest: "/old.json", nodes }, "lookup", "b");
  assert.match(warnings.join(), new RegExp(`holds a newer one, ${newId}`));
});

test("a mistaken name or weight is asked for like any other", async () => {
  const { nodes } = await serve(encode(write("t.csv", "a,b\n1,2\n"), "--table"));
  const outcomes = await page.evaluate(async (nodes) => {
    const store = await client.open(nodes[0] ?? "", nodes);
    const outcomes: [string, number[]][] = [];
    for (const weights of [{ a: "1" }, { c: "1" }, { a: "1e19" }] as Record<string, string>[]) {
      const sizes: number[] = [];
      const onQuery = (node: number, query: Uint8Array) => (sizes[node] = query.length);
      const said = await store.sum(weights, { scheme: "star", onQuery }).then(() => "right", String);
      outcomes.push([said, sizes]);
    }
    return outcomes;
  }, nodes);
  assert.match(outcomes.map(([said]) => said).join(), /^right,.*unknown name.*overflow/);
  for (const [, sizes] of outcomes) assert.deepEqual([sizes.length, sizes], [3, outcomes[0]?.[1]]);
});
