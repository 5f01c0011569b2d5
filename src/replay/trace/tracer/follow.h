/* Follows a tree of processes with ptrace, and names each in a way that does not depend on scheduling. */
#pragma once
#include "task.h"

typedef struct {
  /* A trapped call is about to be made. Returns whether to be told of its return. `call` is NULL for a 32-bit one. */
  bool (*on_call)(Task *task);
  void (*on_return)(Task *task);
  void (*on_exec)(Task *task);
  void (*on_root_exit)(void);
  /* These two may be NULL. `on_interrupt` is called when a signal's handler has interrupted waitpid. */
  void (*on_interrupt)(void);
  void (*on_fork)(void);
} Observer;

extern size_t live_tasks;

bool seize(pid_t root, int more_options);
/* Returns when nothing is left to follow. */
void follow(pid_t root, const Observer *observer);
