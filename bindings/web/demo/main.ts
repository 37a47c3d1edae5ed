// What demo.sh runs: it encodes a list, and serves the page with three nodes.

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { vsumAloud } from "./processes.js";
import { EXAMPLES, sampleList } from "./sample.js";
import { startDemo } from "./site.js";

const folder = mkdtempSync(join(tmpdir(), "vsum-demo-"));
process.on("exit", () => {
  rmSync(folder, { recursive: true });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit());

try {
  const [list, port = "8400", ...flags] = process.argv.slice(2);
  const [store, sample] = [join(folder, "store"), join(folder, "sample-blocklist.csv")];
  if (list === undefined) {
    writeFileSync(sample, sampleList());
    vsumAloud("encode", sample, "--key", "domain", "--as", "domain", "-o", store);
  } else if (flags.length === 0) {
    throw new Error(`say what the list's keys are, as in: demo.sh ${list} ${port} --as domain`);
  } else {
    vsumAloud("encode", list, ...flags, "-o", store);
  }
  const { url } = await startDemo(store, Number(port), list === undefined ? EXAMPLES : []);
  console.log(`Open ${url} and look something up. Ctrl-C stops the page and its nodes.`);
} catch (cause) {
  console.error(cause instanceof Error ? cause.message : cause);
  process.exit(1);
}
