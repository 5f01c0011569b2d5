/** What this process was given by its caller, for a command to be given in turn. */
import { ownDescriptors } from '../../os/own-process.js';

const FIRST_EXTRA_FD = 3;

/**
 * The descriptors above standard error. Node marks them all close-on-exec, so its own are told apart by their kind:
 * event descriptors, and pipes of which it has both ends. make's job server is such a pipe too, but says so.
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
