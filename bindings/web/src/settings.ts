// A request's options, checked and with their defaults.

import { VsumError } from "./error.js";
import type { RequestOptions } from "./types.js";

/** A timer fires at once if it is set for longer, and WebAssembly would wrap a larger count. */
const LARGEST = 2 ** 31 - 1;

export type Settings = ReturnType<typeof settle>;

/** What `options` leaves out or sets to `undefined` comes from `defaults`. */
export function settle(options: RequestOptions, defaults: RequestOptions = {}) {
  const count = (name: "colluding" | "lying" | "silent", otherwise: number) => {
    const value = options[name] ?? defaults[name] ?? otherwise;
    if (Number.isInteger(value) && value >= 0 && value <= LARGEST) return value;
    throw new VsumError("invalid", `${name} must be a number of nodes`);
  };
  const timeout = options.timeout ?? defaults.timeout ?? 60_000;
  if (!(timeout > 0)) throw new VsumError("invalid", "timeout must be a positive number of milliseconds");
  return {
    scheme: text("scheme", options.scheme ?? defaults.scheme ?? "auto"),
    colluding: count("colluding", 1),
    lying: count("lying", 0),
    silent: count("silent", 0),
    timeout: Math.min(timeout, LARGEST),
    signal: options.signal,
    onQuery: options.onQuery ?? defaults.onQuery,
  };
}

/** Refuses what would reach the module as some other text, and so ask for the wrong thing. */
export function text(what: string, value: unknown): string {
  if (typeof value === "string" && !/\p{Surrogate}/u.test(value)) return value;
  throw new VsumError("invalid", `${what} must be a well-formed string`);
}
