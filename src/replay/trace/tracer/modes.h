/* The two things that the tracer does. */
#pragma once
#include "base.h"

/* Where a recording's verdict goes: one line, either "recorded" or why not. The first line counts. */
#define VERDICT_FD 3

/* Seizes `root`, writes a byte to `ready_fd`, and records into `folder`. Outlives all that `root` starts. */
_Noreturn void record(pid_t root, const char *folder, bool every_write, int ready_fd);

typedef struct {
  uint64_t memory_bytes, file_bytes, tasks;
  /* 0 for no stop. */
  uint64_t stop_at;
  bool one_core;
} ReplayOptions;

/* Must be the first process of its sandbox, so that its exit ends all the others. */
_Noreturn void replay(const ReplayOptions *options);

/* Becomes the command. If it cannot, says why and exits as a shell would. */
_Noreturn void run_command(char **argv, char **env);
