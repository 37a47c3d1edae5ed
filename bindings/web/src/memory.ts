// Where the module remembers the highest release of each list.

import type { ReleaseStorage } from "./types.js";

const PREFIX = "vsum:";
const storages: (ReleaseStorage | undefined)[] = [];

/** Gives the index by which the module knows a storage. `undefined` stands for `localStorage`. */
export function register(storage: ReleaseStorage | undefined): number {
  return storages.includes(storage) ? storages.indexOf(storage) : storages.push(storage) - 1;
}

// A worker has no `localStorage`, and a browser may forbid it. Either way, naming it throws.
const at = (index: number) => storages[index] ?? localStorage;

export function read(index: number, list: string): string | undefined {
  try {
    return at(index).getItem(PREFIX + list) ?? undefined;
  } catch {
    return undefined;
  }
}

export function write(index: number, list: string, number: string): boolean {
  try {
    at(index).setItem(PREFIX + list, number);
    return true;
  } catch {
    return false;
  }
}
