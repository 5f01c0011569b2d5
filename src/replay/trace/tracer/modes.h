/* The tracer's two modes: record and replay. */
#pragma once
#include "base.h"

/* Where a recording's verdict goes: one line, either "recorded" or why not. The first line counts. */
#define VERDICT_FD 3

/* Seizes `root`, writes a byte to `ready_fd`, and records into `folder`. Outlives all that `root` starts. */
_Noreturn void record(pid_t root, const char *folder, bool every_write, int ready_fd);

typedef struct {
  uint64_t memory_bytes, file_bytes, tasks;
  /* The number of the call to stop after, or 0 to run to the end. */
  uint64_t stop_at;
  bool one_core;
} ReplayOptions;

/* Must be the first process of its sandbox, so that its exit ends all the others. */
_Noreturn void replay(const ReplayOptions *options);

/* Executes the command in this process. If that fails, says why and exits as a shell would. */
_Noreturn void run_command(char **argv, char **env);
