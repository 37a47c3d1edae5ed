// What demo.sh runs: it encodes a list, and serves the page with three nodes.

import { existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { vsum } from "./processes.js";
import { startDemo } from "./site.js";

const WORD_LISTS = "/usr/share/dict";

function systemWords(): string {
  const names = existsSync(WORD_LISTS) ? readdirSync(WORD_LISTS) : [];
  const name = names.find((name) => name === "words") ?? names.find((name) => !name.startsWith("README"));
  if (name === undefined)
    throw new Error(`there is no word list in ${WORD_LISTS}: give a file with a key on each line`);
  return join(WORD_LISTS, name);
}

const folder = mkdtempSync(join(tmpdir(), "vsum-demo-"));
process.on("exit", () => {
  rmSync(folder, { recursive: true });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit());

try {
  const [list = systemWords(), port = "8400"] = process.argv.slice(2);
  const store = join(folder, "store");
  vsum("encode", list, "--lines", "-o", store);
  const { url } = await startDemo(store, Number(port));
  console.log(`Open ${url} and look something up in ${list}. Ctrl-C stops the page and its nodes.`);
} catch (cause) {
  console.error(cause instanceof Error ? cause.message : cause);
  process.exit(1);
}
