/* A traced thread: who it is, its registers and its memory. */
#pragma once
#include <sys/user.h>

#include "base.h"

typedef struct {
  pid_t tid, pid;
  /* Names of the thread and its process that are the same in every run, unlike `tid` and `pid`. */
  Key thread, process;
  /* The name that its process, or the nearest ancestor to do so, got at exec. */
  Key image;
  uint64_t children;
  char program[64];
  /* Whether the task's first stop was reported before the fork that made it, so that it has no name yet. */
  bool unnamed;

  /* The call in progress, as it was made. */
  struct user_regs_struct regs;
  const struct Call *call;
  char subject[PATH_BYTES];

  /* For replay only. */
  pid_t recorded_pid;
  bool stops_on_return;
  /* How far the real clock was ahead of the last time that the task was told, in nanoseconds: wall clock, then
     monotonic. */
  int64_t skew[2];
} Task;

/* Every live task, by thread id. */
extern Table tasks;

uint64_t argument(const Task *task, int index);
/* These change the call that is about to be made, and leave `regs` as it was. */
void set_argument(const Task *task, int index, uint64_t value);
void skip_call(const Task *task, int64_t result);
/* Points an argument at a copy of a few bytes. Returns false if the stack has no room. */
bool replace_argument(const Task *task, int index, const void *bytes, size_t length);
/* Undoes `set_argument`, since programs rely on a call leaving its arguments in their registers. */
void restore_arguments(const Task *task);
int64_t result_of(const Task *task);

bool peek(const Task *task, uint64_t address, void *bytes, size_t length);
bool poke(const Task *task, uint64_t address, const void *bytes, size_t length);
bool peek_path(const Task *task, uint64_t address, char path[PATH_MAX]);

/* Hides the vDSO from a program that is about to start, so that it has to ask the kernel for the time.
   Returns the address of the random bytes that the kernel gave it, or 0. */
uint64_t prepare_image(const Task *task);
#define IMAGE_RANDOM_BYTES 16
