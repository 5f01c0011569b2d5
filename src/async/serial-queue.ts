/** Runs pieces of asynchronous work one at a time, in order. A failure does not stop the next piece. */
export class SerialQueue {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => Promise<T>): Promise<T> {
    const result = this.last.then(work);
    this.last = result.catch(() => undefined);
    return result;
  }

  /** Resolves once all work so far has ended. It never rejects. */
  get ended(): Promise<unknown> {
    return this.last;
  }
}
