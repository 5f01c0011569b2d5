/** Finds the descriptors that this process inherited, so that a recorded command can inherit them too. */
import { ownDescriptors } from '../../os/own-process.js';

const FIRST_EXTRA_FD = 3;

/**
 * The inherited descriptors above standard error. Node marks every descriptor close-on-exec, so Node's own are
 * recognized by kind: event descriptors, and pipes of which this process has both ends. make's job server is such a
 * pipe too, but MAKEFLAGS names it.
 */
export function inheritedDescriptors(): number[] {
  const targets = ownDescriptors();
  const jobServer =
    /--jobserver-(?:auth|fds)=(\d+),(\d+)/
      .exec(process.env.MAKEFLAGS ?? '')
      ?.slice(1)
      .map(Number) ?? [];
  const extra = [...targets].filter(([fd, target]) => fd >= FIRST_EXTRA_FD && !target.startsWith('anon_inode:'));
  const isGiven = (target = ''): boolean => [0, 1, 2].some((fd) => targets.get(fd) === target);
  const isOwnPipe = (fd: number, target = ''): boolean =>
    target.startsWith('pipe:') && !isGiven(target) && extra.some(([other, its]) => other !== fd && its === target);
  return extra.filter(([fd, target]) => jobServer.includes(fd) || !isOwnPipe(fd, target)).map(([fd]) => fd);
}
