// One exchange with one server. Nothing else in the package touches the network, but for loading the module.

import type { Address } from "./address.js";
import { VsumError } from "./error.js";

/** A server must send this much to reset the time-out, so that a trickle cannot keep a request waiting. */
const PROGRESS_BYTES = 16 << 10;
/** An error's message quotes this much of a refusal. */
const QUOTED_BYTES = 512;

export interface Exchange {
  route: string;
  headers?: Record<string, string>;
  body?: Uint8Array<ArrayBuffer>;
  /** The longest response that is taken. */
  limit: number;
  timeout: number;
  signal: AbortSignal | undefined;
}

export async function exchange(address: Address, request: Exchange): Promise<Uint8Array> {
  const { route, body, limit, timeout, signal } = request;
  const end = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const wait = () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      end.abort(new VsumError("io", `it timed out after ${timeout / 1000} s`));
    }, timeout);
  };
  try {
    wait();
    const response = await fetch(address.base + route, {
      ...(body && { method: "POST", body }),
      headers: { ...request.headers, ...(address.token && { Authorization: `Bearer ${address.token}` }) },
      // A redirect could pass a query on to someone else, and the rest would tell a node who is asking.
      redirect: "manual",
      credentials: "omit",
      referrerPolicy: "no-referrer",
      cache: "no-store",
      signal: AbortSignal.any(signal ? [signal, end.signal] : [end.signal]),
    });
    if (!response.ok) throw await refusal(response);
    const bytes = await read(response, limit + 1, wait);
    if (bytes.length > limit) throw new VsumError("limit", `it sent more than the ${limit} bytes expected`);
    return bytes;
  } catch (cause) {
    signal?.throwIfAborted();
    end.signal.throwIfAborted();
    if (cause instanceof VsumError) throw cause;
    // A browser does not tell a page which of these it was.
    throw new VsumError(
      "io",
      "it cannot be reached, or does not allow this page's origin (see --allow-origin)",
    );
  } finally {
    clearTimeout(timer);
    end.abort();
  }
}

/** Reads a body, or its first `most` bytes. */
async function read(response: Response, most: number, onProgress?: () => void): Promise<Uint8Array> {
  const reader = response.body?.getReader();
  const parts: Uint8Array[] = [];
  let length = 0;
  while (reader && length < most) {
    const { done, value } = await reader.read();
    if (done) break;
    const part = value.subarray(0, most - length);
    if ((length % PROGRESS_BYTES) + part.length >= PROGRESS_BYTES) onProgress?.();
    parts.push(part);
    length += part.length;
  }
  const bytes = new Uint8Array(length);
  let offset = 0;
  for (const part of parts) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

async function refusal(response: Response): Promise<VsumError> {
  const { status, type, headers } = response;
  if (type === "opaqueredirect" || (status >= 300 && status < 400)) {
    return new VsumError("faulty", "it answers with a redirect, which is never followed");
  }
  if (headers.get("Content-Type")?.startsWith("text/html")) {
    return new VsumError(
      "faulty",
      `it answers ${status}, from a web server or proxy and not from a vsum node`,
    );
  }
  const text = new TextDecoder().decode(await read(response, QUOTED_BYTES)).trim();
  return new VsumError("faulty", `it answers ${status}${text && `: ${text.replace(/\p{Cc}/gu, " ")}`}`);
}
