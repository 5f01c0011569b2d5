/* The log of calls. native-notes/recorder.md has its grammar, and calls.ts reads it too. */
#pragma once
#include "task.h"

#define MAX_LOG_BYTES (64 << 20)

void log_create(const char *path);
/* Returns false, having added nothing, if the log would be too long. */
bool log_add(const Task *task, Key owner, const char *call, int64_t result, const void *answer, size_t length);
bool log_close(void);

typedef struct Entry {
  /* The call's position in the log, from 1. */
  uint64_t number;
  int64_t result;
  uint8_t *answer;
  size_t length;
  struct Entry *next;
} Entry;

/* The entries of one owner, call and subject, in order. */
typedef struct {
  /* The next entry to use, or NULL once all have been used. */
  Entry *next;
  Entry *last;
} Queue;

/* Exits if the log is malformed. */
void log_load(const char *path);
Queue *log_queue(Key owner, const char *call, const char *subject);
