#include "task.h"

#include <elf.h>
#include <stddef.h>
#include <sys/ptrace.h>
#include <sys/uio.h>

#define REGISTER(name) offsetof(struct user_regs_struct, name)
#define RED_ZONE_BYTES 128
#define CODE_SEGMENT_64 0x33

Table tasks;

static const size_t ARGUMENTS[] = {REGISTER(rdi), REGISTER(rsi), REGISTER(rdx),
                                   REGISTER(r10), REGISTER(r8),  REGISTER(r9)};

uint64_t argument(const Task *task, int index) {
  uint64_t value;
  memcpy(&value, (const char *)&task->regs + ARGUMENTS[index], sizeof value);
  return value;
}

void set_argument(const Task *task, int index, uint64_t value) {
  ptrace(PTRACE_POKEUSER, task->tid, ARGUMENTS[index], value);
}

void skip_call(const Task *task, int64_t result) {
  struct user_regs_struct regs = task->regs;
  regs.orig_rax = -1;
  regs.rax = result;
  ptrace(PTRACE_SETREGS, task->tid, 0, &regs);
}

bool replace_argument(const Task *task, int index, const void *bytes, size_t length) {
  uint64_t address = (task->regs.rsp - RED_ZONE_BYTES - length) & ~15ull;
  if (!poke(task, address, bytes, length)) return false;
  set_argument(task, index, address);
  return true;
}

void restore_arguments(const Task *task) {
  for (size_t i = 0; i < COUNT(ARGUMENTS); i++) set_argument(task, i, argument(task, i));
}

int64_t result_of(const Task *task) { return ptrace(PTRACE_PEEKUSER, task->tid, REGISTER(rax), 0); }

bool peek(const Task *task, uint64_t address, void *bytes, size_t length) {
  struct iovec here = {bytes, length}, there = {(void *)address, length};
  return !length || process_vm_readv(task->tid, &here, 1, &there, 1, 0) == (ssize_t)length;
}

bool poke(const Task *task, uint64_t address, const void *bytes, size_t length) {
  struct iovec here = {(void *)bytes, length}, there = {(void *)address, length};
  return !length || process_vm_writev(task->tid, &here, 1, &there, 1, 0) == (ssize_t)length;
}

bool peek_path(const Task *task, uint64_t address, char path[PATH_MAX]) {
  /* Read in pieces that never cross into the next page, which may not be mapped. */
  const size_t piece = 512;
  for (size_t at = 0, length; at < PATH_MAX; at += length) {
    length = piece - (address + at) % piece;
    if (length > PATH_MAX - at) length = PATH_MAX - at;
    if (!peek(task, address + at, path + at, length)) return false;
    if (memchr(path + at, 0, length)) return true;
  }
  return false;
}

uint64_t prepare_image(const Task *task) {
  if (task->regs.cs != CODE_SEGMENT_64) return 0;
  /* The stack holds argc, the arguments and the environment, each list ending in NULL, and then the auxiliary vector. */
  uint64_t at = task->regs.rsp, word, random = 0;
  if (!peek(task, at, &word, sizeof word)) return 0;
  at += (word + 2) * sizeof word;
  for (; peek(task, at, &word, sizeof word) && word;) at += sizeof word;
  Elf64_auxv_t entry;
  for (at += sizeof word; peek(task, at, &entry, sizeof entry) && entry.a_type != AT_NULL; at += sizeof entry) {
    if (entry.a_type == AT_RANDOM) random = entry.a_un.a_val;
    if (entry.a_type == AT_SYSINFO_EHDR) poke(task, at, &(Elf64_auxv_t){.a_type = AT_IGNORE}, sizeof entry);
  }
  return random;
}
