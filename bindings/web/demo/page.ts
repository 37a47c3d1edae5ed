// The list checker. Beside itself it finds `manifest.json`, and `nodes.json` and `examples.json`, which list the
// nodes' URLs and some keys to try.

import { type Scheme, type Store, VsumError, open } from "vsum";

import { byId, element, find, shortened, size } from "./dom.js";
import { quoted, showNode, showOutcome, showResult } from "./view.js";
import { WORDS, explain } from "./words.js";

const TIMEOUT = 10_000;
const input = find(HTMLInputElement, "#key");

interface List {
  store: Store;
  urls: string[];
}

async function strings(file: string): Promise<string[]> {
  const response = await fetch(file);
  return response.ok ? ((await response.json()) as string[]) : [];
}

async function openList(): Promise<List> {
  const urls = await strings("nodes.json");
  const store = await open("manifest.json", urls, { timeout: TIMEOUT });
  const { entries, key } = WORDS[store.keyKind ?? "text"];
  const count = `${store.size.toLocaleString("en")} ${entries}`;
  byId("about").textContent =
    `The list ${shortened(store.name ?? "")} has ${count}, spread over ${urls.length} nodes.`;
  input.placeholder = `Type or paste ${key}`;
  return { store, urls };
}

let opening: Promise<List> | undefined;

/** The list, which is opened again if that failed before. */
function list(): Promise<List> {
  return (opening ??= openList().catch((cause: unknown) => {
    opening = undefined;
    byId("about").textContent = "The list has not opened yet.";
    throw cause;
  }));
}

function showFailure(cause: unknown): void {
  showOutcome("failed", "No answer that can be trusted", explain(cause));
}

async function lookUp({ store, urls }: List, key: string, signal: AbortSignal): Promise<void> {
  const scheme = find(HTMLSelectElement, "#scheme").value as Scheme;
  const queries = new Map<number, Uint8Array>();
  const onQuery = (node: number, query: Uint8Array) => queries.set(node, query);
  const start = performance.now();
  try {
    const fetched = await store.lookup(key, { scheme, signal, onQuery });
    signal.throwIfAborted();
    showResult(store, key, fetched, performance.now() - start);
    for (const [node, { sentBytes, receivedBytes }] of fetched.nodes.entries()) {
      const note = `It got ${size(sentBytes)}, and sent ${size(receivedBytes)}.`;
      showNode(node, urls[node] ?? "", note, queries.get(node));
    }
  } catch (cause) {
    if (signal.aborted) return;
    if (cause instanceof VsumError && cause.kind === "invalid") {
      const wanted = WORDS[store.keyKind ?? "text"].key;
      showOutcome("failed", `${quoted(key)} cannot be checked`, `It is not ${wanted}.`);
      return;
    }
    showFailure(cause);
    for (const [node, url] of urls.entries()) {
      const hasFailed = cause instanceof VsumError && cause.failedNodes.includes(node);
      const sent = queries.has(node) ? "A query was sent to it." : "No query was sent to it.";
      showNode(node, url, hasFailed ? "It did not answer." : sent);
    }
  }
}

/** The latest look-up. A new one stops it and waits, since a node could time one's decoding by another's request. */
let latest = { stop: new AbortController(), ended: Promise.resolve() };

function submit(): void {
  const [key, stop] = [input.value, new AbortController()];
  showOutcome("waiting", `Checking ${quoted(key)}…`, "Waiting for the nodes.");
  latest.stop.abort();
  const ended = latest.ended
    .then(async () => lookUp(await list(), key, stop.signal))
    .catch((cause: unknown) => {
      if (!stop.signal.aborted) showFailure(cause);
    });
  latest = { stop, ended };
  input.focus({ preventScroll: true });
}

byId("form").addEventListener("submit", (event) => {
  event.preventDefault();
  submit();
});
find(HTMLButtonElement, "#ask").disabled = false;
latest.ended = list().then(() => undefined, showFailure);

for (const example of await strings("examples.json")) {
  const button = element("button", example);
  button.addEventListener("click", () => {
    input.value = example;
    submit();
  });
  byId("examples").append(button);
  byId("examples").hidden = false;
}
