// What the page tells a visitor, who knows nothing of stores, shards or flags.

import { type KeyKind, VsumError } from "vsum";

interface Words {
  /** What the list has. */
  entries: string;
  /** What may be typed. */
  key: string;
  /** What counts as a match. */
  rule: string;
}

const NAME_OR_URL = "a web address or a host name";

export const WORDS: Record<KeyKind, Words> = {
  text: {
    entries: "entries",
    key: "the exact text of an entry",
    rule: "This list is exact text, so capitals, spaces and the way an accent is typed all count.",
  },
  caseless: {
    entries: "entries",
    key: "a word or a name",
    rule: "Capitals and spaces around it make no difference.",
  },
  hex: {
    entries: "hashes",
    key: "a hash in hexadecimal, as long as those on the list",
    rule: "Capitals make no difference.",
  },
  host: { entries: "hosts", key: NAME_OR_URL, rule: "Only the host itself counts, and no domain above it." },
  domain: { entries: "domains", key: NAME_OR_URL, rule: "A listed domain covers every name below it." },
  ip: {
    entries: "addresses and blocks",
    key: "an IP address",
    rule: "A listed block covers every address in it.",
  },
  number: {
    entries: "numbers and ranges",
    key: "a number",
    rule: "A listed range covers every number in it.",
  },
};

export const nodeName = (node: number) => `Node ${node}`;

/** Why a look-up gave no verdict. The package's own message is for operators, and goes to the console. */
export function explain(cause: unknown): string {
  console.error(cause);
  if (!(cause instanceof VsumError)) return "Something went wrong in this page. Reload it, and try again.";
  if (cause.kind === "stale")
    return "The nodes hold another version of the list. Reload the page in a moment.";
  if (cause.failedNodes.length > 0) {
    const nodes = new Intl.ListFormat("en").format(cause.failedNodes.map(nodeName));
    return `${nodes} did not answer, and a verdict needs all of them. Try again in a moment.`;
  }
  if (cause.kind === "faulty")
    return "A node's answer does not match the list, so it may be damaged or forged.";
  return "The list could not be read. Try again in a moment.";
}
