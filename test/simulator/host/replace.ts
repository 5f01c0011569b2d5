import { Scheduler } from './scheduler.js';

export type Callable = (...args: unknown[]) => unknown;

/**
 * Replaces a function of Node or of a library while a simulation runs. At all other times the real one is called.
 * `real` is bound to the object that the call was made on.
 */
export function replace(
  holder: object,
  name: string,
  simulated: (scheduler: Scheduler, real: Callable, args: unknown[]) => unknown,
): void {
  const real = Reflect.get(holder, name) as Callable;
  function replacement(this: unknown, ...args: unknown[]) {
    const { active } = Scheduler;
    return active ? simulated(active, real.bind(this), args) : real.apply(this, args);
  }
  Object.defineProperties(replacement, Object.getOwnPropertyDescriptors(real));
  Object.defineProperty(holder, name, { value: replacement, writable: true, configurable: true });
}
