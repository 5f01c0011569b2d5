#include "log.h"

static FILE *output;
static size_t logged_bytes;

static void put_number(uint64_t number) {
  for (; number >= 0x80; number >>= 7, logged_bytes++) putc_unlocked(number | 0x80, output);
  putc_unlocked(number, output);
  logged_bytes++;
}

static void put_bytes(const void *bytes, size_t length) {
  put_number(length);
  if (length) fwrite(bytes, 1, length, output);
  logged_bytes += length;
}

static void put_entry(size_t owner, const char *call, const char *subject, int64_t result, const void *answer,
                      size_t length) {
  put_number(owner);
  put_bytes(call, strlen(call));
  put_bytes(subject, strlen(subject));
  put_number((uint64_t)result << 1 ^ (uint64_t)(result >> 63));
  put_bytes(answer, length);
}

void log_create(const char *path) { output = fopen(path, "wxe"); }

bool log_add(const Task *task, Key owner, const char *call, int64_t result, const void *answer, size_t length) {
  /* Entries name their owner by a small number. An owner's key changes with every temporary name in a command line,
     which would make the logs of two runs differ throughout. */
  static Table numbers;
  if (logged_bytes + length > MAX_LOG_BYTES - 2 * PATH_BYTES) return false;
  if (!output) return true;
  uintptr_t number = (uintptr_t)table_get(&numbers, owner);
  if (!number) {
    number = numbers.used + 1;
    table_set(&numbers, owner, (void *)number);
    put_entry(number, "", task->program, 0, &owner, sizeof owner);
  }
  put_entry(number, call, task->subject, result, answer, length);
  return true;
}

bool log_close(void) { return output && !ferror(output) && fclose(output) == 0; }

static Table queues;
static uint8_t *at, *end;

static uint64_t take_number(void) {
  uint64_t number = 0;
  for (int shift = 0; shift < 64 && at < end; shift += 7) {
    number |= (uint64_t)(*at & 0x7f) << shift;
    if (*at++ < 0x80) return number;
  }
  _exit(EXIT_BAD_LOG);
}

static uint8_t *take_bytes(size_t *length) {
  *length = take_number();
  if (*length > (size_t)(end - at)) _exit(EXIT_BAD_LOG);
  at += *length;
  return at - *length;
}

static void enqueue(Key key, Entry *entry) {
  Queue *queue = table_get(&queues, key);
  if (queue) {
    queue->last->next = entry;
  } else {
    table_set(&queues, key, queue = allocate(sizeof *queue));
    queue->next = entry;
  }
  queue->last = entry;
}

void log_load(const char *path) {
  size_t size;
  if (!(at = (uint8_t *)read_whole(path, &size))) fail(path);
  end = at + size;
  Table owners = {0};
  for (uint64_t number = 0; at < end;) {
    size_t call_length, subject_length, length;
    uint64_t owner_number = take_number();
    uint8_t *call = take_bytes(&call_length), *subject = take_bytes(&subject_length);
    uint64_t zigzag = take_number();
    uint8_t *answer = take_bytes(&length);
    if (!call_length) {
      if (length != sizeof(Key) || owner_number != owners.used + 1) _exit(EXIT_BAD_LOG);
      table_set(&owners, owner_number, answer);
      continue;
    }
    if (!owner_number || owner_number > owners.used) _exit(EXIT_BAD_LOG);
    Key owner;
    memcpy(&owner, table_get(&owners, owner_number), sizeof owner);
    Entry *entry = allocate(sizeof *entry);
    *entry = (Entry){++number, (int64_t)(zigzag >> 1 ^ -(zigzag & 1)), answer, length, NULL};
    enqueue(mix(mix(owner, call, call_length), subject, subject_length), entry);
  }
}

Queue *log_queue(Key owner, const char *call, const char *subject) {
  return table_get(&queues, mix_text(mix_text(owner, call), subject));
}
