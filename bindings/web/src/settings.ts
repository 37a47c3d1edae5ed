// A request's options, checked and with their defaults.

import { VsumError } from "./error.js";
import { Options } from "./generated/vsum.js";
import type { RequestOptions } from "./types.js";

/** WebAssembly would wrap a larger number. */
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
  const maxMemory = options.maxMemory ?? defaults.maxMemory;
  if (maxMemory !== undefined && !(maxMemory > 0)) {
    throw new VsumError("invalid", "maxMemory must be a positive number of bytes");
  }
  return {
    scheme: text("scheme", options.scheme ?? defaults.scheme ?? "auto"),
    colluding: count("colluding", 1),
    lying: count("lying", 0),
    silent: count("silent", 0),
    basicQueries: (options.basicQueries ?? defaults.basicQueries) === true,
    // A value that is merely falsy must not leave a result unproven.
    authenticate: (options.authenticate ?? defaults.authenticate) !== false,
    maxMemory: maxMemory === undefined ? undefined : Math.min(maxMemory, LARGEST),
    timeout: Math.min(Math.ceil(timeout), LARGEST),
    signal: options.signal,
    onQuery: options.onQuery ?? defaults.onQuery,
  };
}

/** The settings as the module takes them. Each call into it uses one up. */
export function toOptions(settings: Settings): Options {
  const { scheme, colluding, lying, silent, basicQueries, authenticate, maxMemory, timeout } = settings;
  return new Options(scheme, colluding, lying, silent, basicQueries, authenticate, maxMemory, timeout);
}

/** Refuses what would reach the module as some other text, and so ask for the wrong thing. */
export function text(what: string, value: unknown): string {
  if (typeof value === "string" && !/\p{Surrogate}/u.test(value)) return value;
  throw new VsumError("invalid", `${what} must be a well-formed string`);
}
