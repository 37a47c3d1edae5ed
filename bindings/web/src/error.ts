/** The broad cause of a {@link VsumError}. Later releases may add kinds. */
export type ErrorKind =
  /** The arguments ask for something impossible or unsafe. */
  | "invalid"
  /** A manifest or an answer is cut short or damaged. */
  | "malformed"
  /** A manifest is too new for this package, or a node too old for the query. */
  | "version"
  /** A node holds the wrong shard, or sent the wrong answer. */
  | "mismatch"
  /** A node does not hold the manifest's store. */
  | "stale"
  /** A stated limit would be passed. */
  | "limit"
  /** Too many nodes refused, failed or lied, so there is no result that can be trusted. */
  | "faulty"
  /** A server could not be reached. */
  | "io";

/** What a call rejects with, unless it was aborted or ran out of memory. The message may quote a node: show it as text. */
export class VsumError extends Error {
  override readonly name = "VsumError";

  constructor(
    readonly kind: ErrorKind,
    message: string,
    /** The nodes that are known to have failed or lied. */
    readonly failedNodes: readonly number[] = [],
  ) {
    super(message);
  }
}
