// The look-up page. It finds `manifest.json` and `nodes.json`, a list of URLs, beside itself.
// Whatever comes from the store or a node is put on the page as text, never as markup.

import { type Fetched, type Row, type Scheme, type Store, VsumError, open } from "vsum";

/** A query's header is public, and the same for every key. */
const HEADER_BYTES = 108;

function find<T extends Element>(type: new () => T, selector: string, within: ParentNode = document): T {
  const element = within.querySelector(selector);
  if (element instanceof type) return element;
  throw new Error(`the page lacks ${selector}`);
}

const byId = (id: string) => find(HTMLElement, `#${id}`);

function element(tag: string, ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function size(bytes: number): string {
  if (bytes < 1 << 10) return `${bytes} B`;
  return bytes < 1 << 20 ? `${(bytes / 2 ** 10).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

function showOutcome(tone: "present" | "absent" | "failed", verdict: string, detail: string): void {
  Object.assign(byId("outcome"), { hidden: false, className: tone });
  byId("verdict").textContent = verdict;
  byId("proof").textContent = detail;
  byId("warnings").replaceChildren();
  byId("rows").replaceChildren();
  byId("figures").replaceChildren();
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

function showResult(
  store: Store,
  key: string,
  { result, scheme, nodes, storeId, warnings }: Fetched<Row[]>,
  milliseconds: number,
): void {
  const proof = `the pages that could hold it match the hashes in the manifest of version ${storeId}.`;
  if (result.length > 0) {
    showOutcome("present", `“${key}” is on the list`, `Proven present: ${proof}`);
    const line = (tag: string, cells: string[]) =>
      cells.length > 0 ? [element("tr", ...cells.map((cell) => element(tag, cell)))] : [];
    byId("rows").append(...line("th", store.columns));
    for (const row of result) byId("rows").append(...line("td", cellsOf(row)));
  } else {
    showOutcome("absent", `“${key}” is not on the list`, `Proven absent: ${proof}`);
  }
  byId("warnings").append(...warnings.map((warning) => element("p", `Warning: ${warning}.`)));
  const figures = {
    Sent: size(nodes.reduce((total, node) => total + node.sentBytes, 0)),
    Received: size(nodes.reduce((total, node) => total + node.receivedBytes, 0)),
    Time: `${milliseconds.toFixed(0)} ms`,
    Scheme: scheme,
  };
  for (const [name, value] of Object.entries(figures)) {
    byId("figures").append(element("div", element("dt", name), element("dd", value)));
  }
}

function showNode(node: number, url: string, query: Uint8Array | undefined, note: string): void {
  const card = document.importNode(find(HTMLTemplateElement, "#node").content, true);
  find(HTMLElement, "h3", card).textContent = `Node ${node}`;
  find(HTMLElement, "code", card).textContent = url;
  find(HTMLElement, "p", card).textContent = query
    ? `It got ${size(query.length)}${note}`
    : "It got no query.";
  const canvas = find(HTMLCanvasElement, "canvas", card);
  byId("nodes").append(card);

  const pen = canvas.getContext("2d");
  if (!pen || !query) return;
  pen.fillStyle = getComputedStyle(canvas).color;
  for (let bit = 0; bit < canvas.width * canvas.height; bit++) {
    const byte = query[HEADER_BYTES + (bit >> 3)] ?? 0;
    if ((byte >> (bit % 8)) & 1) pen.fillRect(bit % canvas.width, Math.floor(bit / canvas.width), 1, 1);
  }
}

function showFailure(cause: unknown): void {
  showOutcome(
    "failed",
    "No answer that can be trusted",
    cause instanceof VsumError ? cause.message : String(cause),
  );
}

async function lookUp(store: Store, urls: string[]): Promise<void> {
  const key = find(HTMLInputElement, "#key").value;
  const scheme = find(HTMLSelectElement, "#scheme").value as Scheme;
  const queries = new Map<number, Uint8Array>();
  const start = performance.now();
  let fetched: Fetched<Row[]> | undefined;
  try {
    fetched = await store.lookup(key, {
      scheme,
      timeout: 10_000,
      onQuery: (node, query) => queries.set(node, query),
    });
    showResult(store, key, fetched, performance.now() - start);
  } catch (cause) {
    showFailure(cause);
  }
  byId("seen").hidden = false;
  byId("nodes").replaceChildren();
  for (const [node, url] of urls.entries()) {
    const report = fetched?.nodes[node];
    showNode(node, url, queries.get(node), report ? `, and sent ${size(report.receivedBytes)}.` : ".");
  }
}

try {
  const urls = (await (await fetch("nodes.json")).json()) as string[];
  const store = await open("manifest.json", urls);
  const button = find(HTMLButtonElement, "#ask");
  byId("about").textContent = `${store.size.toLocaleString("en")} keys lie coded on ${urls.length} nodes.`;
  byId("form").addEventListener("submit", (event) => {
    event.preventDefault();
    button.disabled = true;
    void lookUp(store, urls).finally(() => (button.disabled = false));
  });
  button.disabled = false;
} catch (cause) {
  byId("about").textContent = "The store did not open.";
  showFailure(cause);
}
