/** What only completion asks for. */
import type { Handler } from './handler.js';

/** The latest jobs, oldest first. */
export const recentJobs: Handler<{ limit: number }, { id: string; program: string; files: number }[]> = {
  writes: false,
  run: ({ volume }, { limit }) => volume.jobs.list({ limit }).map(({ id, program, files }) => ({ id, program, files })),
};
