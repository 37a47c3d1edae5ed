// Shows the state of a look-up: its verdict, and what each node saw.

import type { Fetched, Row, Store } from "vsum";

import { byId, element, find, shortened, size } from "./dom.js";
import { drawNoise } from "./noise.js";
import { WORDS, nodeName } from "./words.js";

const MOST_ROWS = 50;
const LONGEST_CELL = 300;

export const quoted = (key: string) => `“${shortened(key.trim() || key)}”`;

/** Replaces the whole outcome, and takes away the nodes of the look-up before. */
export function showOutcome(
  tone: "waiting" | "present" | "absent" | "failed",
  verdict: string,
  detail: string,
) {
  Object.assign(byId("outcome"), { hidden: false, className: tone, ariaBusy: String(tone === "waiting") });
  byId("verdict").textContent = verdict;
  byId("proof").textContent = detail;
  for (const id of ["warnings", "rows", "figures", "nodes"]) byId(id).replaceChildren();
  byId("seen").hidden = true;
  byId("verdict").scrollIntoView({ block: "nearest" });
}

function cellsOf(row: Row): string[] {
  switch (row.kind) {
    case "member":
      return [];
    case "cells":
      return row.cells;
    case "json":
      return [row.json];
    case "value":
      return [new TextDecoder().decode(row.value)];
  }
}

function showRows(columns: string[], key: string, rows: Row[]): void {
  // A column that only repeats the matching entry is left out.
  const entryOf = (row: Row) => row.entry ?? key;
  const repeat = columns.findIndex((_, column) => rows.every((row) => cellsOf(row)[column] === entryOf(row)));
  const line = (tag: string, first: string, cells: string[]) => {
    const shown = [first, ...cells.filter((_, column) => column !== repeat)];
    return element("tr", ...shown.map((cell) => element(tag, shortened(cell, LONGEST_CELL))));
  };
  byId("rows").append(line("th", "Matching entry", columns));
  byId("rows").append(...rows.slice(0, MOST_ROWS).map((row) => line("td", entryOf(row), cellsOf(row))));
  if (rows.length > MOST_ROWS) byId("rows").append(line("td", `and ${rows.length - MOST_ROWS} more`, []));
}

export function showResult(store: Store, key: string, fetched: Fetched<Row[]>, milliseconds: number): void {
  const { result, nodes, storeId, warnings } = fetched;
  const proof = `the nodes' answers match the list's published hashes. ${WORDS[store.keyKind ?? "text"].rule}`;
  if (result.length > 0) {
    showOutcome("present", `${quoted(key)} is on the list`, `Proven present: ${proof}`);
    showRows(store.columns, key, result);
  } else {
    showOutcome("absent", `${quoted(key)} is not on the list`, `Proven absent: ${proof}`);
  }
  byId("warnings").append(...warnings.map((warning) => element("p", `Warning: ${warning}.`)));
  const figures = {
    List: shortened(store.name ?? ""),
    Version: storeId.slice(0, 8),
    Sent: size(nodes.reduce((total, node) => total + node.sentBytes, 0)),
    Received: size(nodes.reduce((total, node) => total + node.receivedBytes, 0)),
    Time: `${milliseconds.toFixed(0)} ms`,
  };
  for (const [name, value] of Object.entries(figures)) {
    byId("figures").append(element("div", element("dt", name), element("dd", value)));
  }
}

/** Adds a node's card. It has a picture only if `query` is given, which the node must have answered. */
export function showNode(node: number, url: string, note: string, query?: Uint8Array): void {
  const card = document.importNode(find(HTMLTemplateElement, "#node").content, true);
  const [canvas, caption] = [find(HTMLCanvasElement, "canvas", card), find(HTMLElement, "p", card)];
  find(HTMLElement, "h3", card).textContent = nodeName(node);
  find(HTMLElement, "code", card).textContent = url;
  byId("seen").hidden = false;
  byId("nodes").append(card);
  const isDrawn = query !== undefined && drawNoise(canvas, query);
  if (!isDrawn) canvas.remove();
  caption.textContent = query && !isDrawn ? `${note} This list is too short to make a picture.` : note;
  byId("pictures").hidden = !isDrawn;
}
