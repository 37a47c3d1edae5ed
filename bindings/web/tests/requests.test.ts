import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, readdirSync, rmSync, cpSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";

import type { Column, LookedUp } from "vsum";

import { startNode, vsum } from "../demo/processes.js";
import { ROOT } from "../demo/site.js";
import { MEMBER, ask, encode, folder, kept, list, page, refused, serve, site, write } from "./support.js";

const noise = (seed: string, outputLength: number) =>
  new Uint8Array(createHash("shake128", { outputLength }).update(seed).digest());

test("all that a page loads is under 512 KiB compressed", (context) => {
  const names = readdirSync(join(ROOT, "pkg"), { recursive: true, encoding: "utf8" });
  const loaded = names.filter((name) => /\.(js|wasm)$/.test(name));
  const bytes = loaded.reduce(
    (total, name) => total + gzipSync(readFileSync(join(ROOT, "pkg", name))).length,
    0,
  );
  context.diagnostic(`${(bytes / 1024).toFixed(0)} KiB with gzip`);
  assert.ok(loaded.some((name) => name.endsWith(".wasm")) && bytes < 512 << 10);
});

test("each kind of key is normalised as the command does it, and gives the entries that hold it", async () => {
  for (const [kind, entries, key, found, other] of [
    [
      "domain",
      "0.0.0.0 b\u00fccher.example\n||example^\n",
      "https://A.B\u00dcCHER.example./x",
      ["xn--bcher-kva.example", "example"],
      "a b",
    ],
    [
      "ip",
      "192.0.2.0/24\n192.0.2.128/25\n",
      "::ffff:192.0.2.200",
      ["192.0.2.128/25", "192.0.2.0/24"],
      "192.0.2",
    ],
    ["number", "1..20\n17.0\n", "1.7e1", ["17", "1..20"], "x"],
    ["caseless", "Stra\u00dfe Caf\u00e9\n", " STRASSE CAFE\u0301", ["strasse caf\u00e9"], " "],
    ["hex", "00FF\n", "00ff", ["00ff"], "0"],
  ] as const) {
    const cluster = await serve(encode(write(kind, entries), "--as", kind));
    const { result } = await ask(cluster, "lookup", key, { scheme: "bits" });
    assert.deepEqual(
      result,
      found.map((entry) => ({ kind: "member", entry })),
    );
    await refused(["invalid", new RegExp(`of the kind ${kind}`)], cluster, "lookup", other);
  }
});

test("present and absent keys take the same bytes, in every scheme", async () => {
  const cluster = await serve(encode(list(50_000), "--lines"));
  for (const scheme of ["auto", "bins", "bits", "point", "star", "everything"] as const) {
    const present = await ask(cluster, "lookup", "key-49999", { scheme });
    assert.deepEqual(present.result, MEMBER);
    assert.equal(present.scheme, scheme === "auto" ? "bits" : scheme);
    assert.deepEqual(await ask(cluster, "lookup", "key-50000", { scheme }), { ...present, result: [] });
  }
  const keys = ["key-0", "", new TextEncoder().encode("key-7"), "KEY-7"];
  assert.deepEqual((await ask(cluster, "lookupMany", keys)).result, [MEMBER, [], MEMBER, []]);
  await refused(["invalid", /keyed/], cluster, "get", "key-0");
  await refused(["invalid", /no keys/], cluster, "lookupMany", []);
  await refused(["invalid", /as an array/], cluster, "lookupMany", "key-0");
  for (const key of [7, null, "\ud800"])
    await refused(["invalid", /well-formed string/], cluster, "lookup", key);
  for (const lying of [-1, 0.5, 2 ** 32])
    await refused(["invalid", /lying must be/], cluster, "lookup", "a", { lying });
});

test("each key is found, absent or invalid", async () => {
  const cluster = await serve(encode(write("domains", "bad.example\n"), "--as", "domain"));
  const keys = ["http://192.0.2.1/", "a+b.bad.example", "good.example"];
  const { result, errors } = (await ask(cluster, "lookupMany", keys)) as LookedUp;
  assert.deepEqual(
    result.map((rows) => rows?.length),
    [undefined, 1, 0],
  );
  assert.match(errors[0] ?? "", /192\.0\.2\.1/);
  assert.deepEqual(errors.slice(1), [null, null]);
  await refused(["invalid", /192\.0\.2\.1/], cluster, "lookup", keys[0]);
});

test("hundreds of keys or records take one request with bins", async () => {
  const numbers = Array.from({ length: 300 }, (_, index) => (index * 1999) % 600_000);
  const keys = numbers.map((number) => `key-${String(number)}`);
  const found = await ask(await serve(encode(list(500_000), "--lines")), "lookupMany", keys);
  assert.equal(found.scheme, "bins");
  assert.deepEqual(
    found.result,
    numbers.map((number) => (number < 500_000 ? MEMBER : [])),
  );

  const data = noise("records", 600_000 * 8);
  const records = await serve(encode(write("records", data), "--records", "8"));
  const got = await ask(records, "getMany", numbers);
  assert.equal(got.scheme, "bins");
  assert.deepEqual(
    got.result,
    numbers.map((number) => data.slice(8 * number, 8 * number + 8)),
  );
  await refused(["invalid", /as an array/], records, "getMany", "7");
});

test("rows come back as they were stored", async () => {
  const csv = await serve(encode(write("k.csv", 'id,note\n007,"a,b"\n7,\ufeffé\n007,c\n'), "--key", "id"));
  const row = (...cells: string[]) => ({ kind: "cells", cells });
  assert.deepEqual((await ask(csv, "lookupMany", ["007", "7"])).result, [
    [row("007", "a,b"), row("007", "c")],
    [row("7", "\ufeffé")],
  ]);
  const json = '{"id": "a", "n": 12345678901234567890}';
  const lines = await serve(encode(write("k.jsonl", `${json}\n`), "--key", "id"));
  assert.deepEqual((await ask(lines, "lookup", "a")).result, [{ kind: "json", json }]);
});

test("files come back whole in every scheme, and add up in GF(2^8)", async () => {
  const [long, short] = [noise("long", 300_001), noise("short", 77)];
  write("files/long", long);
  write("files/caf\u00e9", short);
  const cluster = await serve(encode(dirname(write("files/short", short))));
  for (const scheme of ["auto", "listed", "mixed", "star", "bits", "point", "everything"] as const) {
    assert.deepEqual((await ask(cluster, "get", "long", { scheme })).result, long);
    assert.deepEqual((await ask(cluster, "get", "short", { scheme })).result, short);
  }
  const sum = long.map((byte, place) => byte ^ (short[place] ?? 0));
  assert.deepEqual((await ask(cluster, "sum", { long: 1, short: 1 })).result, sum);
  assert.deepEqual((await ask(cluster, "get", "cafe\u0301")).result, short);
  await refused(["invalid", /did you mean "long"/], cluster, "get", "LONG");
  await refused(["invalid", /lung/], cluster, "get", "lung");
  await refused(["invalid", /no keys/], cluster, "lookup", "long");
});

test("a table's sums are exact, in each kind of prime field", async () => {
  const table = write("prices.csv", "day,gold,oil,place\nMon,1890.5,71.25,a\nTue,1902,70.1,b\n");
  const labels = [
    { name: "day", values: ["Mon", "Tue"] },
    { name: "place", values: ["a", "b"] },
  ];
  for (const field of ["p61", "p31", "2147483629"]) {
    const cluster = await serve(encode(table, "--table", "--label", "place", "--field", field));
    for (const scheme of ["mixed", "star", "everything"] as const) {
      const { result } = await ask(cluster, "sum", { gold: "0.25", oil: -1.5 }, { scheme });
      assert.deepEqual(result, { name: "sum", values: ["365.75", "370.35"], labels, greatestError: "0" });
    }
    assert.deepEqual(((await ask(cluster, "get", "oil")).result as Column).values, ["71.25", "70.1"]);
    const third = (await ask(cluster, "sum", { gold: 1 / 3 })).result as Column;
    const error = Math.abs(Number(third.values[1]) - 634);
    assert.ok(error <= Number(third.greatestError) && Number(third.greatestError) < 0.01);
    await refused(["limit", /./], cluster, "sum", { gold: 10n ** 17n });
    await refused(["invalid", /NaN/], cluster, "sum", { gold: NaN });
    for (const gold of ["1,250", [1, 500], null])
      await refused(["invalid", /a weight must/], cluster, "sum", { gold });
    for (const odd of [new Date(), [1, 2], "gold", null])
      await refused(["invalid", /plain object/], cluster, "sum", odd);
    assert.deepEqual(((await ask(cluster, "sum", [["oil", 2n]])).result as Column).values, [
      "142.5",
      "140.2",
    ]);
  }
});

test("a look-up follows the nodes through an update", async () => {
  const first = encode(list(100), "--lines");
  const second = join(folder, "second");
  vsum("update", first, "--put", write("more", "new\n"), "-o", second);
  const install = (store: string, name: string, node: number) => {
    cpSync(join(store, `shard-${node}`), join(folder, `node-${node}`, name));
  };
  const nodes = [];
  for (const node of [0, 1, 2]) {
    install(first, "first", node);
    nodes.push(kept(await startNode(join(folder, `node-${node}`), "--allow-origin", site.url)).url);
  }
  const early = await page.evaluateHandle((nodes) => client.open(nodes[0] ?? "", nodes), nodes);
  const cluster = { manifest: nodes[0] ?? "", nodes };

  const lookUp = () =>
    early.evaluate(async (store) => {
      const key = new TextEncoder().encode("new");
      const fetched = store.lookup(key);
      key.fill(0);
      return (await fetched).result;
    });

  install(second, "second", 0);
  await refused(["stale", /its newest store is/], cluster, "lookup", "new");
  install(second, "second", 1);
  install(second, "second", 2);
  rmSync(join(folder, "node-2", "first"));
  assert.deepEqual(await lookUp(), MEMBER, "a node has dropped the old version");

  install(first, "first", 2);
  rmSync(join(folder, "node-2", "second"));
  await assert.rejects(lookUp, /not every node names as its newest/);
  install(second, "second", 2);
  assert.deepEqual(await lookUp(), MEMBER, "that node has caught up");

  vsum("update", second, "--delete", join(folder, "more"), "-o", join(folder, "third"));
  for (const node of [0, 1, 2]) install(join(folder, "third"), "third", node);
  assert.deepEqual(await lookUp(), [], "all the nodes have moved on");
});
