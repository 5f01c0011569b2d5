/** Runs pieces of asynchronous work one at a time, in order. One that fails does not stop the next. */
export class SerialQueue {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.last.then(work);
    this.last = turn.catch(() => undefined);
    return turn;
  }

  /** Resolves once all work so far has ended. It never rejects. */
  get ended(): Promise<unknown> {
    return this.last;
  }
}
