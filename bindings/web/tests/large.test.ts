// Sizes have 32 bits in WebAssembly, and these stores' do not fit.

import assert from "node:assert/strict";
import { closeSync, ftruncateSync, openSync, statfsSync, writeSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { ask, encode, folder, refused, serve, site } from "./support.js";

const RECORD_BYTES = 64 << 10;
const RECORDS = 66_000;
const { bavail, bsize } = statfsSync(folder);
const skip = bavail * bsize < 12 * 2 ** 30 && "it needs 12 GiB free in TMPDIR";

test("records past 4 GiB come back right, from shards that are as large", { skip }, async () => {
  const marked = (record: number) => new Uint8Array(Buffer.alloc(RECORD_BYTES, `record ${record} `));
  const wanted = [0, 65_535, 65_536, RECORDS - 1];
  const path = join(folder, "large");
  const file = openSync(path, "w");
  for (const record of wanted) writeSync(file, marked(record), 0, RECORD_BYTES, record * RECORD_BYTES);
  ftruncateSync(file, RECORDS * RECORD_BYTES - 5);
  closeSync(file);
  const cluster = await serve(encode(path, "--records", String(RECORD_BYTES), "-n", "2", "-k", "1"));

  const last = marked(RECORDS - 1).slice(0, -5);
  assert.deepEqual((await ask(cluster, "get", RECORDS - 1, { scheme: "point" })).result, last);
  for (const [record, scheme] of [
    [0, "auto"],
    [65_535, "star"],
    [65_536, "bits"],
  ] as const) {
    assert.deepEqual((await ask(cluster, "get", record, { scheme })).result, marked(record));
  }
  const sum = marked(0).map((byte, place) => byte ^ (last[place] ?? 0));
  assert.deepEqual((await ask(cluster, "sum", { 0: 1, [RECORDS - 1]: 1 })).result, sum);
  await refused(["limit", /limit/], cluster, "get", 0, { scheme: "everything" });
});

test("a store whose one file would not fit is refused for that reason", async () => {
  const store = {
    id: "00".repeat(16),
    field_order: 256,
    messages: 1,
    stripe_bytes: 2 ** 32,
    nodes: 3,
    need: 2,
    code: "reed_solomon",
  };
  const contents = { files: [{ name: "huge", message: 0, offset: 0, bytes: 2 ** 33 }] };
  site.files.set(
    "/huge.json",
    JSON.stringify({ format: "vsum manifest", version: 1, content: { store, contents } }),
  );
  await refused(["limit", /8589934592 bytes.*64-bit/], { manifest: "/huge.json", nodes: [] }, "get", "huge");
});
