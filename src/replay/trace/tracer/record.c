/* Logs the results of a command's calls. Whatever fails here, the command must go on as if it were not traced. */
#include <sys/socket.h>
#include <sys/time.h>
#include <time.h>

#include "files.h"
#include "follow.h"
#include "log.h"
#include "modes.h"
#include "setup.h"

/* How long the command's other processes may outlive its first one. */
#define GRACE_MICROSECONDS 200000
/* Results at or below this are internal to the kernel, and mean that it will restart the call. */
#define FIRST_RESTART_RESULT -512
#define LIBUV_RING_ENTRIES 256
#define TOO_LONG "its log would be over 64 MiB"

static bool finished, started;

static void finish(const char *verdict) {
  if (finished) return;
  finished = true;
  dprintf(VERDICT_FD, "%s\n", verdict);
  close(VERDICT_FD);
}

static void add(const Task *task, int64_t result, const void *answer, size_t length) {
  if (!log_add(task, owner_of(task), task->call->name, result, answer, length)) finish(TOO_LONG);
}

/* Logs a call as a point where a replay can stop. It is logged on entry, which saves a second ptrace stop. */
static void mark(const Task *task) { add(task, 0, NULL, 0); }

static bool is_machine_clock(clockid_t clock) {
  return clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC || (clock >= CLOCK_MONOTONIC_RAW && clock <= CLOCK_BOOTTIME);
}

/* Makes clock_gettime or fstat, the commonest calls, on the task's behalf, which saves a second ptrace stop. */
static bool answer_here(const Task *task, Subject subject) {
  union {
    struct stat status;
    struct timespec time;
  } answer = {0};
  int number = task->call->number;
  if (number == SYS_clock_gettime) {
    if (!is_machine_clock(argument(task, 0)) || clock_gettime(argument(task, 0), &answer.time) != 0) return false;
  } else if (number == SYS_fstat ||
             (number == SYS_newfstatat && subject == NO_PATH && ARGUMENT(task, flags) == AT_EMPTY_PATH)) {
    char link[64];
    sprintf(link, "/proc/%d/fd/%d", task->tid, (int)ARGUMENT(task, fd));
    if (stat(link, &answer.status) != 0) return false;
  } else {
    return false;
  }
  if (!move_answer(task, &answer, task->call->size, true)) return false;
  skip_call(task, 0);
  add(task, 0, &answer, task->call->size);
  return true;
}

static bool on_open(const Task *task) {
  int flags = open_flags(task);
  bool only_new = (flags & O_CREAT) && (flags & O_EXCL);
  Place place;
  File *file = touch(task->subject, !(flags & O_NOFOLLOW) && !only_new, &place);
  if (!file) return place == OUTSIDE;
  if ((flags & O_PATH) || (only_new && is_original(file))) return false;
  mode_t mode = file->before.st_mode;
  if (is_original(file) && (S_ISFIFO(mode) || S_ISCHR(mode) || S_ISBLK(mode))) finish("it used a named pipe or a device");
  if (is_original(file) && !S_ISREG(mode)) return false;
  if (flags & O_TRUNC) note_replaced(file);
  else note_read(file);
  if ((flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC) || ((flags & O_CREAT) && !is_original(file))) {
    note_written(file);
    mark(task);
  }
  return false;
}

static void on_rename_or_link(const Task *task, File *from) {
  const Call *call = task->call;
  char path[PATH_BYTES];
  File *to = path_argument(task, call->to_fd, call->to_path, path) ? touch(path, false, NULL) : NULL;
  int flags = call->flags ? ARGUMENT(task, flags) : 0;
  bool exchanges = call->kind == RENAME && (flags & RENAME_EXCHANGE);
  bool replaces = call->kind == RENAME && !(flags & RENAME_NOREPLACE);
  if (!to || to == from || (is_original(to) && !replaces)) return;
  note_read(from);
  if (call->kind == RENAME) {
    /* Everything in a moved folder would be an input, under a path that it did not have before the command. */
    if ((is_original(from) && S_ISDIR(from->before.st_mode)) ||
        (exchanges && is_original(to) && S_ISDIR(to->before.st_mode)))
      finish("it moved a folder that it had not made");
    if (exchanges) {
      note_read(to);
      note_written(from);
    }
    note_moved(from, to);
    note_replaced(from);
    note_replaced(to);
  }
  note_written(to);
}

static bool follows_links(const Task *task) {
  const Call *call = task->call;
  int flags = call->flags ? ARGUMENT(task, flags) : 0;
  if (call->kind == LINK) return flags & AT_SYMLINK_FOLLOW;
  return !call->no_follow && !(flags & AT_SYMLINK_NOFOLLOW);
}

static bool on_unusual_call(const Task *task) {
  Kind kind = task->call->kind;
  if (kind == CONNECT) return true;
  /* The C library tries nscd's socket for every name that it looks up. That is harmless unless it connects. */
  int type = argument(task, 1) & ~(SOCK_CLOEXEC | SOCK_NONBLOCK);
  if (kind == SOCKET && argument(task, 0) == AF_UNIX && type == SOCK_STREAM) return false;
  /* libuv asks for a ring of this size at every start, only to batch calls to epoll, and does as well without. */
  if (kind == RING && argument(task, 0) == LIBUV_RING_ENTRIES && equal(task->program, "node")) skip_call(task, -ENOSYS);
  else finish(task->call->why_not);
  return false;
}

static bool on_call(Task *task) {
  if (!task->call) finish("it ran a 32-bit program");
  if (finished) return false;
  const Call *call = task->call;
  if (call->why_not) return on_unusual_call(task);
  errno = 0;
  Subject subject = find_subject(task);
  if (subject == IGNORED) {
    if (errno == EPERM || errno == EACCES) finish("it does not let its memory be read");
    return false;
  }
  if (call->kind == OPEN) return on_open(task);
  if (call->kind == EXEC) {
    if (note_program(task, task->subject)) finish("it ran a setuid program");
    return false;
  }

  Place place = IN_FILES;
  File *file = subject == HAS_PATH ? touch(task->subject, follows_links(task), &place) : NULL;
  switch (call->kind) {
    case READLINK:
      return place == OUTSIDE;
    case VISIT:
    case ALTER:
      return false;
    case TRUNCATE:
      if (argument(task, 1)) note_read(file);
      else note_replaced(file);
      note_written(file);
      break;
    case CREATE:
      if (!is_original(file)) note_written(file);
      break;
    case REMOVE:
      note_replaced(file);
      break;
    case RENAME:
    case LINK:
      on_rename_or_link(task, file);
      break;
    case WRITE:
    case EXIT:
      break;
    default:
      return !answer_here(task, subject);
  }
  mark(task);
  return false;
}

static void on_return(Task *task) {
  if (finished) return;
  const Call *call = task->call;
  int64_t result = result_of(task);
  if (call->kind == CONNECT) {
    if (result != -ENOENT && result != -ECONNREFUSED && result != -EACCES) finish(call->why_not);
  } else if (result < 0) {
    if (result > FIRST_RESTART_RESULT) add(task, result, NULL, 0);
  } else if (call->kind == OPEN) {
    /* Reads will go by the descriptor's name, which differs from the path if that has links in it. */
    char name[PATH_BYTES];
    describe_fd(task, result, name);
    add(task, 0, name, strlen(name));
  } else {
    size_t length = call->limit ? (size_t)result : answer_capacity(task);
    if (length > MAX_LOG_BYTES) {
      finish(TOO_LONG);
      return;
    }
    void *answer = allocate(length + 1);
    if (move_answer(task, answer, length, false)) add(task, result, answer, length);
    free(answer);
  }
}

static void on_exec(Task *task) {
  started = true;
  if (finished) return;
  uint8_t random[IMAGE_RANDOM_BYTES];
  uint64_t address = prepare_image(task);
  task->call = call_numbered(SYS_execve);
  task->subject[0] = 0;
  if (address && peek(task, address, random, sizeof random)) add(task, 0, random, sizeof random);
}

static void on_alarm(int number) { (void)number; }

static void on_root_exit(void) {
  if (finished) return;
  /* The timer repeats, because a signal that arrives between two waits interrupts neither. */
  struct timeval grace = {0, GRACE_MICROSECONDS};
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm}, NULL);
  setitimer(ITIMER_REAL, &(struct itimerval){grace, grace}, NULL);
}

static void on_interrupt(void) {
  finish("it left a process running");
  setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
}

void record(pid_t root, const char *folder, bool every_write, int ready_fd) {
  /* Without its tracer, every trapped call of the command would fail. So leave the session, and ignore signals. */
  setsid();
  const int ignored[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGXFSZ};
  for (size_t i = 0; i < COUNT(ignored); i++) signal(ignored[i], SIG_IGN);
  Setup setup = capture_setup(every_write);
  char *cwd = getcwd(NULL, 0);
  if (access("/proc/self/fd", R_OK) != 0) finish("/proc is not mounted");
  else if (!cwd || !touch(cwd, true, NULL)) finish("its folder is not in the file system");
  else if (chdir(folder) != 0 || !write_setup(&setup, "setup")) finish("its log could not be written");
  else if (!seize(root, 0)) finish("ptrace is not allowed here");
  if (finished) _exit(0);

  if (write(ready_fd, "", 1) != 1) _exit(0);
  /* Close the command's pipes here, or their readers would not see the end of file until this process exits. */
  int null = open("/dev/null", O_RDWR);
  for (int fd = 0; fd <= STDERR_FILENO; fd++) dup2(null, fd);
  close_above(VERDICT_FD);
  log_create("calls");
  follow(root, &(Observer){on_call, on_return, on_exec, on_root_exit, .on_interrupt = on_interrupt});
  setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
  if (!started) finish("it could not be run");
  if (!finished) finish(log_close() && write_files("files") ? "recorded" : "its log could not be written");
  _exit(0);
}
