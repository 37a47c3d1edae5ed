// Where a server is, and which sets of addresses would give a request away.

import { VsumError } from "./error.js";
import type { Endpoint } from "./types.js";

export interface Address {
  /** With no slash at its end, so that a route can follow. */
  base: string;
  url: URL;
  token?: string | undefined;
}

/** `URL` has already turned every other spelling of these addresses into this one. */
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;
const MAPPED_IPV4 = /^\[::ffff:([\da-f]+):([\da-f]+)\]$/;

export function parseAddress(endpoint: Endpoint, allowPlaintext: boolean): Address {
  const { url: text, token } =
    typeof endpoint === "string" || endpoint instanceof URL ? { url: endpoint, token: undefined } : endpoint;
  const url = resolve(text);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.href.includes("#")) {
    throw new VsumError(
      "invalid",
      "a URL is https://HOST[:PORT][/PATH] or http://..., with no user or fragment",
    );
  }
  const base = url.search ? url.href : url.href.replace(/\/+$/, "");
  if (url.protocol === "http:" && !LOOPBACK.test(url.hostname) && !allowPlaintext) {
    const cause = "whoever is on the way could learn the request or replace the manifest";
    throw new VsumError("invalid", `${base} is plain HTTP, and ${cause}: use https, or allowPlaintext`);
  }
  if (token !== undefined && !/^[!-~]+$/.test(token)) {
    throw new VsumError("invalid", `the token for ${base} is not visible ASCII`);
  }
  return { base, url, token };
}

function resolve(url: string | URL): URL | undefined {
  try {
    return new URL(url, "location" in globalThis ? location.href : undefined);
  } catch {
    return undefined;
  }
}

/** Refuses a repeated node: with two queries it could learn the request. */
export function parseNodes(endpoints: readonly Endpoint[], allowPlaintext: boolean): Address[] {
  const seen = new Map<string, number>();
  return endpoints.map((endpoint, node) => {
    const address = parseAddress(endpoint, allowPlaintext);
    if (address.url.href.includes("?")) {
      throw new VsumError("invalid", `node ${node}: its URL must not have a query`);
    }
    const server = canonical(address.url);
    const first = seen.get(server);
    if (first !== undefined) {
      const advice =
        "with two queries it could learn the request, so give each node an address or port of its own";
      throw new VsumError("invalid", `${server} is repeated, as nodes ${first} and ${node}: ${advice}`);
    }
    seen.set(server, node);
    return address;
  });
}

/** One spelling for all the ways to write the same host and port. */
function canonical(url: URL): string {
  const dotted = (...halves: string[]) =>
    halves
      .map((half) => parseInt(half, 16))
      .flatMap((half) => [half >> 8, half & 255])
      .join(".");
  const host = url.hostname
    .replace(/\.+$/, "")
    .replace(MAPPED_IPV4, (_, high: string, low: string) => dotted(high, low))
    // Browsers send all of these to one of this machine's two loopback addresses.
    .replace(/^((.*\.)?localhost|\[::1?\]|0\.0\.0\.0)$/, "127.0.0.1");
  return `${host}:${url.port || (url.protocol === "https:" ? "443" : "80")}`;
}
