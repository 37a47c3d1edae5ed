// What demo.sh runs: it encodes a list, and serves the page with three nodes.

import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { vsumAloud } from "./processes.js";
import { EXAMPLES, sampleList } from "./sample.js";
import { startDemo } from "./site.js";

/** The kind of key that most of a list's lines look like. `encode` refuses a line that does not fit it. */
function guessKind(list: string): string {
  const lines = readFileSync(list, "utf8").match(/^[^#!;\s].*/gm) ?? [];
  const isMostly = (form: RegExp) => 2 * lines.filter((line) => form.test(line)).length > lines.length;
  if (isMostly(/^[\da-f]{16,}(:\d+)?\s*$/i)) return "hex";
  if (isMostly(/^(\d+\.\d+\.|[\da-f]*:[\da-f]*:)\S*\s*([#;].*)?$/i)) return "ip";
  return isMostly(/^([\d.:]+\s+)?[^\s@]+\.[^\s@]+(\s|$)/) ? "domain" : "caseless";
}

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
  } else {
    vsumAloud("encode", list, ...(flags.length > 0 ? flags : ["--as", guessKind(list)]), "-o", store);
  }
  const { url } = await startDemo(store, Number(port), list === undefined ? EXAMPLES : []);
  console.log(`Open ${url} and look something up. Ctrl-C stops the page and its nodes.`);
} catch (cause) {
  console.error(cause instanceof Error ? cause.message : cause);
  process.exit(1);
}
