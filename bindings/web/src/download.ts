// The phase of a request in which connections are open. Nothing here depends on what is asked for.

import type { Address } from "./address.js";
import { VsumError } from "./error.js";
import type { Request } from "./generated/vsum.js";
import { exchange } from "./http.js";
import { Quorum } from "./quorum.js";
import type { Settings } from "./settings.js";
import type { Description, NodeReport } from "./types.js";

const MAX_DESCRIPTION_BYTES = 4096;
/** What a node takes that does not say. */
const BASIC_QUERY_KINDS = [1, 2, 3];
/**
 * A browser closes an aborted connection in a later task. If decoding came first, a node that stalls would
 * learn how long that took. So the thread is left free for this long.
 */
const CLOSING_MILLISECONDS = 50;

/** Gives `request` every answer that comes in time. All exchanges are over when this settles. */
export async function download(
  store: Description,
  addresses: readonly Address[],
  request: Request,
  settings: Settings,
): Promise<NodeReport[]> {
  const stop = new AbortController();
  const signal = AbortSignal.any(settings.signal ? [settings.signal, stop.signal] : [stop.signal]);
  const links = addresses.map((address, node) => new Link(address, node, request, { ...settings, signal }));
  const quorum = new Quorum(settings);
  try {
    const identified = links.map((link) => link.identify(store));
    // No query leaves until enough nodes are known to hold the right shards.
    await quorum.waitFor(identified);
    if (!quorum.isHopeless) {
      await quorum.waitFor(
        links.map((link, node) => Promise.resolve(identified[node]).then(() => link.ask())),
      );
    }
    settings.signal?.throwIfAborted();
    const failures = links.flatMap((link) => {
      const cause = quorum.failures.get(link.node);
      if (cause === undefined) return [];
      // Anything else is no fault of a node's: `onQuery` may have thrown it.
      if (!(cause instanceof VsumError)) throw cause as Error;
      link.report.cause = cause.message;
      return [{ link, cause }];
    });
    if (quorum.isHopeless) throw tooMany(failures, settings.lying + settings.silent);
    return links.map((link) => link.report);
  } finally {
    stop.abort();
    if (links.some((link) => link.report.status !== "answered")) {
      await new Promise((resolve) => setTimeout(resolve, CLOSING_MILLISECONDS));
    }
  }
}

function tooMany(failures: { link: Link; cause: VsumError }[], allowed: number): VsumError {
  const causes = failures.map(
    ({ link, cause }) => `node ${link.node}: ${link.address.base}: ${cause.message}`,
  );
  const kinds = failures.map(({ cause }) => cause.kind);
  // If no failure was allowed for, the first is the whole cause, so the error takes its kind.
  const kind = kinds.includes("stale") ? "stale" : ((allowed === 0 ? kinds[0] : undefined) ?? "faulty");
  const message = `${causes.join("; ")} (${failures.length} failed, and the request allows for ${allowed})`;
  return new VsumError(
    kind,
    message,
    failures.map(({ link }) => link.node),
  );
}

/** One node's part in a request. */
class Link {
  report: NodeReport = {
    status: "silent",
    cause: "it was too slow to wait for",
    sentBytes: 0,
    receivedBytes: 0,
  };
  readonly #query: Uint8Array<ArrayBuffer>;
  readonly #queryKind: number;
  readonly #answerBytes: number;

  constructor(
    readonly address: Address,
    readonly node: number,
    readonly request: Request,
    readonly settings: Settings & { signal: AbortSignal },
  ) {
    this.#query = request.query(node) as Uint8Array<ArrayBuffer>;
    this.#queryKind = request.queryKind(node);
    this.#answerBytes = request.answerBytes(node);
  }

  /** Checks that the node holds its shard of this store, and would take the query. */
  async identify(store: Description): Promise<void> {
    const { timeout, signal } = this.settings;
    const headers = { "Vsum-Shard": `${store.id}/${this.node}` };
    const route = "/v1/node";
    const found = parse(
      await exchange(this.address, { route, headers, limit: MAX_DESCRIPTION_BYTES, timeout, signal }),
    );
    if (found.store_id !== store.id) {
      throw new VsumError("stale", "it holds a shard of another store, or of another version of this one");
    }
    if (found.manifest_checksum !== store.checksum) {
      throw new VsumError("mismatch", "its shard belongs to another manifest");
    }
    if (found.node !== this.node) {
      throw new VsumError("mismatch", `it holds shard ${found.node}: give each node once, in shard order`);
    }
    if (this.#query.length > found.max_query_bytes) {
      const limit = found.max_query_bytes;
      throw new VsumError(
        "limit",
        `it takes queries of ${limit} bytes, and this one has ${this.#query.length}`,
      );
    }
    if (!(found.query_kinds ?? BASIC_QUERY_KINDS).includes(this.#queryKind)) {
      throw new VsumError("version", "it does not take this kind of query: its operator must upgrade vsum");
    }
  }

  async ask(): Promise<void> {
    const { timeout, signal, onQuery } = this.settings;
    const body = this.#query;
    signal.throwIfAborted();
    onQuery?.(this.node, body.slice());
    this.report.sentBytes = body.length;
    const answer = await exchange(this.address, {
      route: "/v1/query",
      body,
      limit: this.#answerBytes,
      timeout,
      signal,
    });
    // The request is freed soon after the signal.
    signal.throwIfAborted();
    if (answer.length < this.#answerBytes) throw new VsumError("malformed", "the answer is truncated");
    this.request.receive(this.node, answer);
    this.report = { status: "answered", sentBytes: body.length, receivedBytes: answer.length };
  }
}

interface NodeDescription {
  store_id: unknown;
  manifest_checksum: unknown;
  node: number;
  max_query_bytes: number;
  query_kinds?: unknown[];
}

function parse(json: Uint8Array): NodeDescription {
  try {
    const found = JSON.parse(new TextDecoder().decode(json)) as Record<keyof NodeDescription, unknown>;
    const hasNumbers = typeof found.node === "number" && typeof found.max_query_bytes === "number";
    if (hasNumbers && Array.isArray(found.query_kinds ?? [])) return found as NodeDescription;
  } catch {
    // It is refused below, like JSON of the wrong shape.
  }
  throw new VsumError("malformed", "it does not describe itself as a vsum node");
}
