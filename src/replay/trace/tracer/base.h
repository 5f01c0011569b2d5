/* Allocation, hashes, a hash table, and files of NUL-terminated fields. */
#pragma once
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
/* Enough for a folder's path joined with a relative path. */
#define PATH_BYTES (2 * PATH_MAX + 32)

/* The exit codes of a replay. sandbox.ts has the same numbers. */
enum { EXIT_ENDED = 0, EXIT_FAILED = 70, EXIT_STOPPED, EXIT_BAD_LOG, EXIT_TOO_MANY_TASKS, EXIT_NOT_STARTED };

_Noreturn void fail(const char *what);
/* Returns zeroed memory, and never NULL. */
void *allocate(size_t bytes);
char *copy_text(const char *text);

void close_above(int last_kept);

bool equal(const char *a, const char *b);
/* Whether `path` is `folder` or is inside it. */
bool is_within(const char *path, const char *folder);

/* Logs hold these hashes, so a change to them is a change of format. */
typedef uint64_t Key;
Key mix(Key key, const void *bytes, size_t length);
Key mix_text(Key key, const char *text);
Key mix_number(Key key, uint64_t number);

typedef struct {
  struct Slot {
    Key key;
    bool used;
    void *value;
  } *slots;
  size_t capacity, used;
} Table;

void *table_get(const Table *table, Key key);
void table_set(Table *table, Key key, void *value);

/* The whole of a file, with a NUL after it, or NULL. */
char *read_whole(const char *path, size_t *length);
/* The strings in a file, each of which ends with a NUL, and then NULL. */
char **read_fields(const char *path);
