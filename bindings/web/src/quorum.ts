// Decides when to send queries and when to stop waiting.

/** How long to wait for a node that the request could do without: an extra answer may expose a liar. */
const GRACE_MILLISECONDS = 250;
/** In a long download healthy nodes drift further apart, so the wait grows to the time so far over this. */
const GRACE_DIVISOR = 4;

export interface Tolerance {
  lying: number;
  silent: number;
}

export class Quorum {
  /** The cause for each node that has failed. */
  readonly failures = new Map<number, unknown>();
  readonly #start = performance.now();
  /** The nodes that have been waited for in vain once, and are not waited for again. */
  readonly #slow = new Set<number>();

  constructor(readonly tolerance: Tolerance) {}

  /** The allowance for lying nodes covers silent ones too. */
  get isHopeless(): boolean {
    return this.failures.size > this.tolerance.lying + this.tolerance.silent;
  }

  /** Waits until enough of the nodes' steps are over, or too many have failed. */
  waitFor(steps: readonly Promise<unknown>[]): Promise<void> {
    const behind = new Set(steps.keys());
    let timer: ReturnType<typeof setTimeout> | undefined;
    return new Promise((resolve) => {
      const goOn = () => {
        behind.forEach((node) => this.#slow.add(node));
        resolve();
      };
      const review = () => {
        // Skipping more nodes than may be silent would leave too few answers to correct a liar.
        const canSpare = behind.size <= Math.max(this.tolerance.silent - this.failures.size, 0);
        if (this.isHopeless || (canSpare && [...behind].every((node) => this.#slow.has(node)))) {
          clearTimeout(timer);
          goOn();
        } else if (canSpare) {
          timer ??= setTimeout(
            goOn,
            Math.max(GRACE_MILLISECONDS, (performance.now() - this.#start) / GRACE_DIVISOR),
          );
        } else {
          clearTimeout(timer);
          timer = undefined;
        }
      };
      for (const [node, step] of steps.entries()) {
        void step
          .catch((cause: unknown) => this.failures.set(node, cause))
          .then(() => {
            behind.delete(node);
            review();
          });
      }
    });
  }
}
