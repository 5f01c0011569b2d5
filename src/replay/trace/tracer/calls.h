/* The system calls that are trapped, and what each one is about. All others run at full speed. */
#pragma once
#include "task.h"

typedef enum {
  /* Logged with their results, which replay gives back. */
  FACT,     /* About the process or the machine. */
  CLOCK,    /* Kept for each thread. */
  RANDOM,   /* Kept for each thread. */
  STATUS,   /* About a path or a descriptor. */
  LIST,     /* Lists a folder. */
  READ,     /* Logged only if what is read is outside the file system. */
  READLINK, /* Logged only if the link is outside the file system. */
  CONTROL,  /* Logged only for what is not a file. */
  /* Really made in replay. Those that change files are logged, as points where a replay can stop. */
  OPEN,
  EXEC,
  VISIT,
  ALTER, /* Changes attributes. */
  TRUNCATE,
  CREATE,
  REMOVE,
  RENAME,
  LINK,
  WRITE, /* Trapped only with `every_write`. */
  EXIT,
  /* Trapped only when recording. */
  SOCKET,
  CONNECT,
  RING,
  UNSUPPORTED,
  /* Trapped only in replay. */
  SIGNAL,
  DEADLINE,
} Kind;

/* Arguments are counted from 1 here, so that 0 means that the call has none of that sort. */
typedef struct Call {
  int number;
  const char *name;
  Kind kind;
  /* The arguments that name the call's file, and for a rename or a link its destination. */
  int fd, path, to_fd, to_path;
  int flags;
  bool no_follow;
  /* The argument that points to the answer, and either the answer's size or the argument that limits it. */
  int out, size, limit;
  /* The argument that selects what is asked for, such as a clock's id or an ioctl's request. */
  int selector;
  /* Why a command that makes this call cannot be recorded. */
  const char *why_not;
} Call;

#define ARGUMENT(task, field) argument(task, (task)->call->field - 1)
/* The filter's event message for a call of another ABI than x86-64. */
#define FOREIGN_CALL 1

const Call *call_numbered(uint64_t number);
/* Traps calls of this process and of all that it starts. */
bool install_filter(bool replaying, bool every_write);
