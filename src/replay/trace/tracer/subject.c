#include "subject.h"

#include <sys/ioctl.h>
#include <sys/uio.h>

#define STAND_INS "/.yore/outside"
#define KERNEL_TERMIOS_BYTES 36

static char standard_input[PATH_MAX];
/* The outside name that each stand-in stands for, by the hash of the stand-in's path. */
static Table stood_for;

Place place_of(const char *path) {
  static const char *const INTERNALS[] = {
      "/dev/null",   "/dev/zero",      "/dev/full",     "/dev/fd",        "/dev/stdin",      "/dev/stdout",
      "/dev/stderr", "/proc/self/exe", "/proc/self/fd", "/proc/self/cwd", "/proc/self/maps",
  };
  if (path[0] != '/') return INTERNAL;
  if (equal(path, "/dev") || is_within(path, "/dev/shm")) return IN_FILES;
  if (!is_within(path, "/dev") && !is_within(path, "/proc") && !is_within(path, "/sys")) return IN_FILES;
  for (size_t i = 0; i < COUNT(INTERNALS); i++)
    if (is_within(path, INTERNALS[i])) return INTERNAL;
  return OUTSIDE;
}

void set_standard_input(int fd) {
  char link[64];
  sprintf(link, "/proc/self/fd/%d", fd);
  if (readlink(link, standard_input, sizeof standard_input - 1) < 0) standard_input[0] = 0;
}

const char *stand_in_for(const char *name, bool is_folder) {
  static char path[64];
  sprintf(path, STAND_INS "-%016lx", mix_text(is_folder, name));
  Key key = mix_text(0, path);
  if (!table_get(&stood_for, key)) {
    table_set(&stood_for, key, copy_text(name));
    if (is_folder) mkdir(path, 0700);
    else mknod(path, S_IFREG | 0600, 0);
  }
  return path;
}

Place describe_fd(const Task *task, int fd, char name[PATH_BYTES]) {
  char link[64], target[PATH_MAX];
  if (fd == AT_FDCWD) sprintf(link, "/proc/%d/cwd", task->tid);
  else sprintf(link, "/proc/%d/fd/%d", task->tid, fd);
  ssize_t length = readlink(link, target, sizeof target - 1);
  name[0] = 0;
  if (length <= 0) return INTERNAL;
  target[length] = 0;

  const char *outside = equal(target, standard_input) ? "stdin" : table_get(&stood_for, mix_text(0, target));
  if (outside) {
    strcpy(name, outside);
    return OUTSIDE;
  }
  /* An unlinked or O_TMPFILE file has no stable name: the kernel's name for the latter includes its inode number. */
  const char deleted[] = " (deleted)";
  if ((size_t)length >= sizeof deleted && equal(target + length - strlen(deleted), deleted)) return INTERNAL;
  int own = sprintf(link, "/proc/%d", task->pid);
  if (is_within(target, link)) sprintf(name, "/proc/self%s", target + own);
  else strcpy(name, target);
  return place_of(name);
}

static bool join_path(const Task *task, int fd, const char *path, char joined[PATH_BYTES]) {
  joined[0] = 0;
  if (path[0] != '/') {
    describe_fd(task, fd ? (int)argument(task, fd - 1) : AT_FDCWD, joined);
    if (joined[0] != '/' || strlen(joined) >= PATH_MAX) return false;
    if (path[0] && joined[1]) strcat(joined, "/");
  }
  strcat(joined, path);
  return true;
}

bool path_argument(const Task *task, int fd, int path, char joined[PATH_BYTES]) {
  char given[PATH_MAX];
  return peek_path(task, argument(task, path - 1), given) && join_path(task, fd, given, joined);
}

int open_flags(const Task *task) {
  if (!task->call->flags) return O_WRONLY | O_CREAT | O_TRUNC;
  uint64_t flags = ARGUMENT(task, flags);
  /* openat2 takes a structure, whose first field is the flags. */
  if (task->call->number == SYS_openat2 && !peek(task, flags, &flags, sizeof flags)) return 0;
  return flags;
}

/* The size of the answer to a request of a terminal, or -1 for any other request. */
static int terminal_answer_size(unsigned request) {
  switch (request) {
    case TCGETS:
      return KERNEL_TERMIOS_BYTES;
    case TIOCGWINSZ:
      return sizeof(struct winsize);
    case TIOCGPGRP:
      return sizeof(pid_t);
    case TCSETS:
    case TCSETSW:
    case TCSETSF:
      return 0;
    default:
      return -1;
  }
}

static bool find_fd_subject(Task *task) {
  const Call *call = task->call;
  int fd = ARGUMENT(task, fd);
  if (call->number == SYS_ioctl && terminal_answer_size(ARGUMENT(task, selector)) < 0) return false;
  Place place = describe_fd(task, fd, task->subject);
  if (call->kind == READ) return place == OUTSIDE;
  if (call->kind == LIST) return place != INTERNAL;
  if (place == IN_FILES) return call->kind != CONTROL;
  /* A terminal or a pipe is something else in replay, so only its number can name it. */
  bool is_standard = fd >= 0 && fd <= STDERR_FILENO;
  if (is_standard) sprintf(task->subject, "fd %d", fd);
  else if (place == INTERNAL) task->subject[0] = 0;
  return is_standard || call->kind != WRITE;
}

Subject find_subject(Task *task) {
  const Call *call = task->call;
  task->subject[0] = 0;
  if (call->path) {
    char given[PATH_MAX] = "";
    uint64_t address = ARGUMENT(task, path);
    if (address && !peek_path(task, address, given)) return IGNORED;
    if (given[0] || call->kind == EXEC) return join_path(task, call->fd, given, task->subject) ? HAS_PATH : IGNORED;
    if (call->kind == LINK) return NO_PATH;
    if (!call->fd || call->kind != STATUS) return IGNORED;
  }
  if (call->fd && !find_fd_subject(task)) return IGNORED;
  /* A call that sets a limit must really run, and not be answered from the log. */
  if (call->number == SYS_prlimit64 && argument(task, 2)) return IGNORED;
  if (call->selector) {
    int selector = ARGUMENT(task, selector);
    /* The id of a thread's CPU clock includes the thread's id, which differs in replay. */
    if (call->kind == CLOCK && selector < 0) selector = -1;
    sprintf(strchr(task->subject, 0), task->subject[0] ? " %d" : "%d", selector);
  }
  return NO_PATH;
}

Key owner_of(const Task *task) {
  return task->call->kind == CLOCK || task->call->kind == RANDOM ? task->thread : task->process;
}

/* Finds the buffers that the call's answer goes in. Only readv has more than one. */
static size_t answer_places(const Task *task, struct iovec places[IOV_MAX]) {
  const Call *call = task->call;
  if (!call->out || !ARGUMENT(task, out)) return 0;
  size_t size = call->limit ? ARGUMENT(task, limit) : (size_t)call->size;
  if (call->number == SYS_readv)
    return size <= IOV_MAX && peek(task, ARGUMENT(task, out), places, size * sizeof *places) ? size : 0;
  if (call->number == SYS_ioctl) size = terminal_answer_size(ARGUMENT(task, selector));
  places[0] = (struct iovec){(void *)ARGUMENT(task, out), size};
  return 1;
}

size_t answer_capacity(const Task *task) {
  struct iovec places[IOV_MAX];
  size_t capacity = 0;
  for (size_t i = answer_places(task, places); i--;) capacity += places[i].iov_len;
  return capacity;
}

bool move_answer(const Task *task, void *bytes, size_t length, bool into_task) {
  if (!length) return true;
  struct iovec places[IOV_MAX], here = {bytes, length};
  size_t count = answer_places(task, places);
  return (into_task ? process_vm_writev : process_vm_readv)(task->tid, &here, 1, places, count, 0) == (ssize_t)length;
}
