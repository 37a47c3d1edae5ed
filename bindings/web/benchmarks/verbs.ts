// The browser's part of the benchmark `verbs`, which runs this on its folder of inputs, stores and nodes. It prints
// each call, a tab, and its seconds. It checks every result.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";

import type * as Package from "vsum";

import { startSite } from "../demo/site.js";
import { launch } from "../tests/browsers.js";

type Verb = "lookup" | "lookupMany" | "get" | "getMany" | "sum";

const ROUNDS = 3;
const SLOW_SECONDS = 1;

const read = (name: string) => readFileSync(join(process.argv[2] ?? ".", name));
const lines = (name: string) => read(name).toString().trim().split("\n");
const urls = JSON.parse(read("nodes.json").toString()) as Record<string, string[]>;

const [browser, site] = await Promise.all([launch(), startSite()]);
site.files.set("/blank", '<script type="module">globalThis.client = await import("/pkg/index.js")</script>');
const page = await browser.newPage();
await page.goto(`${site.url}/blank`);
await page.waitForFunction(() => "client" in globalThis);

/** The median seconds of a call on a store that is open already, and its last result. */
async function timed(call: string, store: string, verb: Verb, wanted: unknown): Promise<unknown> {
  site.files.set(`/${store}.json`, read(`${store}/manifest.json`));
  const { times, result } = await page.evaluate(
    async ([manifest, nodes, verb, wanted, rounds, slowSeconds]) => {
      const opened = await client.open(manifest, nodes);
      const ask = opened[verb].bind(opened) as (wanted: unknown) => Promise<Package.Fetched<unknown>>;
      const times: number[] = [];
      let result;
      while (times.length < rounds && (times[0] ?? 0) < slowSeconds) {
        const start = performance.now();
        ({ result } = await ask(wanted));
        times.push((performance.now() - start) / 1000);
      }
      return { times, result };
    },
    [`/${store}.json`, urls[store] ?? [], verb, wanted, ROUNDS, SLOW_SECONDS] as const,
  );
  console.log(`${call}\t${times.sort((a, b) => a - b)[times.length >> 1] ?? 0}`);
  return result;
}

try {
  const pairs = lines("weights.csv").slice(1);
  const weights = Object.fromEntries(pairs.map((pair) => pair.split(",") as [string, string]));
  for (const [call, verb, wanted, expected] of [
    ["sum", "sum", weights, "sum.csv"],
    ["get a column", "get", "c3", "column.csv"],
  ] as const) {
    const { values } = (await timed(call, "table", verb, wanted)) as Package.Column;
    assert.deepEqual(values, lines(expected).slice(1));
  }
  for (const [call, store, verb, wanted, expected] of [
    ["get a file", "files", "get", "3.bin", "folder/3.bin"],
    ["get a record", "records", "get", 3, "record.bin"],
    ["get many records", "records", "getMany", lines("many-records.txt"), "many-records.bin"],
  ] as const) {
    const found = (await timed(call, store, verb, wanted)) as Uint8Array | Uint8Array[];
    assert.ok(Buffer.concat([found].flat()).equals(read(expected)), call);
  }
  for (const name of ["key", "host"]) {
    const [one, many] = [lines(`one-of-${name}s.txt`)[0], lines(`many-${name}s.txt`)];
    const rows = (await timed(`look up a ${name}`, `${name}s`, "lookup", one)) as unknown[];
    const each = (await timed(`look up many ${name}s`, `${name}s`, "lookupMany", many)) as unknown[][];
    assert.equal([rows, ...each].filter((own) => own.length > 0).length, 1 + many.length);
  }
} finally {
  await Promise.all([browser.close(), site.stop()]);
}
