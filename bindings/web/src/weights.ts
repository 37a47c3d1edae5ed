// A sum's weights, as the module takes them. What cannot be read is refused, and never counts as zero.

import { VsumError } from "./error.js";
import { text } from "./settings.js";

export function readWeights(weights: unknown) {
  const pairs = pairsOf(weights);
  return {
    names: pairs.map(([name]) => text("a name", name)),
    decimals: pairs.map(([, weight]) => decimal(weight)),
    mayRound: pairs.every(([, weight]) => typeof weight === "number"),
  };
}

function pairsOf(weights: unknown): unknown[][] {
  if (typeof weights === "object" && weights !== null) {
    // These two checks also hold for objects from another frame.
    const isPlain = Object.getPrototypeOf(Object.getPrototypeOf(weights) ?? weights) === null;
    const pairs =
      Symbol.iterator in weights ? [...(weights as Iterable<unknown>)] : isPlain && Object.entries(weights);
    if (pairs && pairs.every((pair) => Array.isArray(pair) && pair.length === 2)) return pairs as unknown[][];
  }
  throw new VsumError("invalid", "give the weights as a plain object or a Map, from names to weights");
}

function decimal(weight: unknown): string {
  if (typeof weight === "number" || typeof weight === "bigint") return String(weight);
  // A comma marks thousands in some countries and decimals in others.
  if (typeof weight === "string" && !weight.includes(",")) return weight;
  throw new VsumError("invalid", "a weight must be a number, a bigint, or decimal text with no comma");
}
