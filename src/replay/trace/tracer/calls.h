/* The system calls that are trapped, and what each one is about. All others run at full speed. */
#pragma once
#include "task.h"

typedef enum {
  /* Logged with their results, which replay gives back. */
  FACT,     /* About the process or the machine. */
  CLOCK,    /* Kept for each thread. */
  RANDOM,   /* Kept for each thread. */
  STATUS,   /* About a path or a descriptor. */
  LIST,     /* Of a folder. */
  READ,     /* Logged only if what is read is outside the file system. */
  READLINK, /* Likewise. */
  CONTROL,  /* Logged only for what is not a file. */
  /* Made again by replay. Those that change files are logged, as points to stop at. */
  OPEN,
  EXEC,
  VISIT,
  ALTER, /* Changes attributes. */
  TRUNCATE,
  CREATE,
  REMOVE,
  RENAME,
  LINK,
  WRITE, /* Trapped only on request. */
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
  /* What it is about, and for a rename or a link where that goes. */
  int fd, path, to_fd, to_path;
  int flags;
  bool no_follow;
  /* Where its answer goes, and either how long that is or which argument limits it. */
  int out, size, limit;
  /* An argument that says which question is asked. */
  int selector;
  /* Why a command that makes this call cannot be recorded. */
  const char *why_not;
} Call;

#define ARGUMENT(task, field) argument(task, (task)->call->field - 1)
/* What the filter tells the tracer of a call that is not one of x86-64's. */
#define FOREIGN_CALL 1

const Call *call_numbered(uint64_t number);
/* Traps calls of this process and of all that it starts. */
bool install_filter(bool replaying, bool every_write);
