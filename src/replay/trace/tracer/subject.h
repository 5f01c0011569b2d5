/* A call's subject: what it is about, as a string that is the same in the recording and in the replay. */
#pragma once
#include "calls.h"

typedef enum {
  IN_FILES, /* In the file system, which replay rebuilds. */
  OUTSIDE,  /* Standard input, a device, /proc or /sys: what is read from it is logged. */
  INTERNAL, /* A pipe, /dev/null and the like, which work in replay as they did. */
} Place;

Place place_of(const char *path);
/* From now on, whatever `fd` of this process is open on counts as standard input. */
void set_standard_input(int fd);
/* Makes an empty file or folder that in replay stands for `name`, which is outside. Returns its path. */
const char *stand_in_for(const char *name, bool is_folder);

/* Puts the name of what `fd` is open on in `name`. `fd` may be AT_FDCWD. */
Place describe_fd(const Task *task, int fd, char name[PATH_BYTES]);
/* Makes a path absolute without resolving it. The arguments are numbered as in `Call`. */
bool path_argument(const Task *task, int fd, int path, char joined[PATH_BYTES]);
int open_flags(const Task *task);

typedef enum { IGNORED, NO_PATH, HAS_PATH } Subject;
/* Fills `task->subject`, unless the call is of no interest. */
Subject find_subject(Task *task);
/* The thread or process in whose queue the call's result belongs. */
Key owner_of(const Task *task);

/* How many bytes the call can answer with. */
size_t answer_capacity(const Task *task);
/* Copies the answer from the task's memory, or into it. */
bool move_answer(const Task *task, void *bytes, size_t length, bool into_task);
