// Runs a session with `fetch` and timers. The session decides everything; this only moves bytes.

import type { Session } from "./generated/vsum.js";
import type { Settings } from "./settings.js";
import type { Fetched } from "./types.js";
import { whyUnreachable } from "./unreachable.js";

/**
 * A browser closes an aborted connection in a later task. If decoding came first, a node that stalls would
 * learn how long that took. So an aborted exchange is reported as ended only after this long.
 */
const CLOSING_MILLISECONDS = 50;
/** A timer fires at once if it is set for longer. */
const LONGEST_WAIT = 2 ** 31 - 1;
/** A browser hides which kind of redirect it got. */
const SOME_REDIRECT = 300;

interface Exchange {
  id: number;
  node?: number;
  url: string;
  headers: [string, string][];
  query?: Uint8Array<ArrayBuffer>;
}

export interface Outcome<T> extends Omit<Fetched<T>, "nodes"> {
  lying: number[];
  silent: [number, string][];
}

type Step<T> =
  | ({ kind: "start" } & Exchange)
  | { kind: "close"; id: number }
  | { kind: "wait"; until?: number }
  | { kind: "done"; outcome: Outcome<T> };

/** Drives one session. */
export class Driver {
  /** For each node, the bytes of its queries, and of the answers that came to their end. */
  readonly traffic: { sentBytes: number; receivedBytes: number }[] = [];
  readonly #exchanges = new Map<number, { stop: AbortController; ended: Promise<void> }>();
  #wake: (() => void) | undefined;

  constructor(
    readonly session: Session,
    readonly settings: Settings,
  ) {}

  /** Every exchange is over, and the session is freed, when this settles. */
  async run<T>(): Promise<Outcome<T>> {
    try {
      for (;;) {
        this.settings.signal?.throwIfAborted();
        const step = this.session.poll(performance.now()) as Step<T>;
        if (step.kind === "done") return step.outcome;
        if (step.kind === "start") this.#start(step);
        else if (step.kind === "close") this.#exchanges.get(step.id)?.stop.abort();
        else await this.#news(step.until ?? Infinity);
      }
    } finally {
      const left = [...this.#exchanges.values()];
      for (const { stop } of left) stop.abort();
      await Promise.allSettled(left.map(({ ended }) => ended));
      this.session.free();
    }
  }

  /** Waits until the session has been told something, the caller aborts, or the time has come. */
  #news(until: number): Promise<void> {
    const { signal } = this.settings;
    return new Promise((resolve) => {
      const wake = (this.#wake = () => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", wake);
        resolve();
      });
      const timer = setTimeout(wake, Math.min(Math.ceil(until - performance.now()), LONGEST_WAIT));
      signal?.addEventListener("abort", wake);
    });
  }

  #start(exchange: Exchange) {
    const { id, node, query } = exchange;
    if (query && node !== undefined) this.settings.onQuery?.(node, query.slice());
    this.settings.signal?.throwIfAborted();
    const stop = new AbortController();
    const ended = this.#perform(exchange, stop.signal).finally(() => {
      this.#exchanges.delete(id);
      this.#wake?.();
    });
    this.#exchanges.set(id, { stop, ended });
  }

  async #perform(exchange: Exchange, signal: AbortSignal): Promise<void> {
    const { id, node, query } = exchange;
    const traffic =
      query && node !== undefined && (this.traffic[node] ??= { sentBytes: 0, receivedBytes: 0 });
    try {
      if (traffic) traffic.sentBytes += query.length;
      const bytes = await this.#receive(id, await send(exchange, signal));
      if (traffic) traffic.receivedBytes += bytes;
      this.session.ended(id);
    } catch {
      if (signal.aborted) await new Promise((resolve) => setTimeout(resolve, CLOSING_MILLISECONDS));
      this.session.failed(id, signal.aborted ? "it was given up on" : await whyUnreachable(exchange.url));
    }
  }

  /** Hands a response to the session as it comes, and gives the length of its body. */
  async #receive(id: number, { type, status, headers, body }: Response): Promise<number> {
    const length = headers.get("Content-Length");
    this.session.head(
      id,
      type === "opaqueredirect" ? SOME_REDIRECT : status,
      headers.get("Content-Type"),
      length === null ? undefined : Number(length),
    );
    let bytes = 0;
    for (const reader = body?.getReader(); reader;) {
      this.#wake?.();
      const { done, value } = await reader.read();
      if (done) break;
      this.session.body(id, value);
      bytes += value.length;
    }
    return bytes;
  }
}

function send({ node, url, headers, query }: Exchange, signal: AbortSignal): Promise<Response> {
  return fetch(url, {
    ...(query && { method: "POST", body: query }),
    headers,
    // A redirect could pass a query on to someone else, and the rest would tell a node who is asking.
    redirect: "manual",
    credentials: "omit",
    referrerPolicy: "no-referrer",
    // With `no-store`, Chromium would repeat the preflight of every request. Nodes forbid caching themselves.
    cache: node === undefined ? "no-store" : "default",
    signal,
  });
}
