#include "base.h"

#include <dirent.h>

void fail(const char *what) {
  fprintf(stderr, "%s: %s\n", what, strerror(errno));
  _exit(EXIT_FAILED);
}

void *allocate(size_t bytes) {
  void *memory = calloc(1, bytes);
  if (!memory) fail("calloc");
  return memory;
}

char *copy_text(const char *text) { return strcpy(allocate(strlen(text) + 1), text); }

void close_above(int last_kept) {
  DIR *listing = opendir("/proc/self/fd");
  if (!listing) fail("/proc/self/fd");
  for (struct dirent *entry; (entry = readdir(listing));) {
    int fd = atoi(entry->d_name);
    if (fd > last_kept && fd != dirfd(listing)) close(fd);
  }
  closedir(listing);
}

bool equal(const char *a, const char *b) { return strcmp(a, b) == 0; }

bool is_within(const char *path, const char *folder) {
  size_t length = strlen(folder);
  return strncmp(path, folder, length) == 0 && (path[length] == '/' || !path[length]);
}

Key mix_number(Key key, uint64_t number) {
  key = (key ^ number) * 0x9e3779b97f4a7c15u + 1;
  return key ^ key >> 29;
}

Key mix(Key key, const void *bytes, size_t length) {
  for (size_t i = 0; i < length; i++) key = mix_number(key, ((const uint8_t *)bytes)[i]);
  return mix_number(key, length);
}

Key mix_text(Key key, const char *text) { return mix(key, text, strlen(text)); }

static struct Slot *slot_for(const Table *table, Key key) {
  size_t at = key % table->capacity;
  while (table->slots[at].used && table->slots[at].key != key) at = (at + 1) % table->capacity;
  return &table->slots[at];
}

void *table_get(const Table *table, Key key) { return table->capacity ? slot_for(table, key)->value : NULL; }

void table_set(Table *table, Key key, void *value) {
  if (table->used * 2 >= table->capacity) {
    Table larger = {.capacity = table->capacity * 2 + 63, .used = table->used};
    larger.slots = allocate(larger.capacity * sizeof *larger.slots);
    for (size_t i = 0; i < table->capacity; i++)
      if (table->slots[i].used) *slot_for(&larger, table->slots[i].key) = table->slots[i];
    free(table->slots);
    *table = larger;
  }
  struct Slot *slot = slot_for(table, key);
  table->used += !slot->used;
  *slot = (struct Slot){key, true, value};
}

char *read_whole(const char *path, size_t *length) {
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return NULL;
  char *bytes = NULL;
  size_t capacity = 0;
  ssize_t got;
  *length = 0;
  do {
    if (*length == capacity && !(bytes = realloc(bytes, (capacity = capacity * 2 + 4096) + 1))) fail("realloc");
    got = read(fd, bytes + *length, capacity - *length);
    if (got > 0) *length += got;
  } while (got > 0);
  close(fd);
  bytes[*length] = 0;
  if (got == 0) return bytes;
  free(bytes);
  return NULL;
}

char **read_fields(const char *path) {
  size_t length, count = 0;
  char *bytes = read_whole(path, &length);
  if (!bytes) fail(path);
  for (size_t i = 0; i < length; i++) count += !bytes[i];
  char **fields = allocate((count + 1) * sizeof *fields);
  for (size_t i = 0; i < count; i++, bytes += strlen(bytes) + 1) fields[i] = bytes;
  return fields;
}
