/* Runs a command again inside its sandbox, and answers from the log the calls whose results can differ between runs. */
#include <sched.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>

#include "clocks.h"
#include "follow.h"
#include "modes.h"
#include "setup.h"
#include "subject.h"

#define JOB "/.yore/"

static const ReplayOptions *options;
static bool started;

static Entry *take(Task *task, Queue *queue) {
  Entry *entry = queue ? queue->next : NULL;
  if (!entry) return NULL;
  queue->next = entry->next;
  task->stops_on_return = entry->number == options->stop_at;
  return entry;
}

static void answer(Task *task, const Entry *entry) {
  const Call *call = task->call;
  if (entry->length > answer_capacity(task) || !move_answer(task, entry->answer, entry->length, true)) return;
  skip_call(task, entry->result);
  if (call->kind == CLOCK) note_time_told(task, entry);
  if (call->number == SYS_getpid) {
    Task *leader = table_get(&tasks, task->pid);
    if (leader) leader->recorded_pid = entry->result;
  }
}

/* Answers a call that has no entry left. Threads and parallel jobs make some calls more often in one run than in
   another. */
static void answer_unlogged(Task *task, const Queue *queue) {
  Kind kind = task->call->kind;
  if (kind == CLOCK) continue_clock(task);
  else if (kind == READ || (kind == LIST && queue)) skip_call(task, 0);
  else if (kind != RANDOM && queue) answer(task, queue->last);
}

/* Redirects an open of something OUTSIDE to its stand-in. Returns whether it changed an argument. */
static bool open_outside(const Task *task, const Entry *entry) {
  if (entry->result < 0) skip_call(task, entry->result);
  if (!entry->length || entry->length >= PATH_MAX) return false;
  char name[PATH_MAX];
  snprintf(name, sizeof name, "%.*s", (int)entry->length, entry->answer);
  const char *path = stand_in_for(name, open_flags(task) & O_DIRECTORY);
  return replace_argument(task, task->call->path - 1, path, strlen(path) + 1);
}

/* Turns a recorded pid in the first argument into a real one. In replay getpid gives recorded ids and fork real
   ones, so the argument is tried as the caller's own recorded id, then as a real id, then as another task's recorded
   id. */
static bool translate_pid(const Task *task) {
  pid_t given = argument(task, 0);
  if (given <= 0) return false;
  const Task *found = table_get(&tasks, task->pid);
  if (!found || found->recorded_pid != given) {
    if (table_get(&tasks, given)) return false;
    found = NULL;
    for (size_t i = 0; i < tasks.capacity && !found; i++) {
      const Task *other = tasks.slots[i].value;
      if (other && other->recorded_pid == given) found = other;
    }
  }
  if (found) set_argument(task, 0, found->pid);
  return found != NULL;
}

static bool on_call(Task *task) {
  const Call *call = task->call;
  if (!call) {
    skip_call(task, -ENOSYS);
    return false;
  }
  if (call->kind == SIGNAL) return translate_pid(task);
  if (call->kind == DEADLINE) return shift_deadline(task);
  if (call->kind == EXEC || find_subject(task) == IGNORED) return false;

  Queue *queue = log_queue(owner_of(task), call->name, task->subject);
  Entry *entry = take(task, queue);
  bool changed = false;
  if (call->kind == OPEN) changed = queue && open_outside(task, entry ? entry : queue->last);
  else if (call->kind < OPEN && entry) answer(task, entry);
  else if (call->kind < OPEN) answer_unlogged(task, queue);
  if (task->stops_on_return && call->kind == EXIT) _exit(EXIT_STOPPED);
  return changed || task->stops_on_return;
}

static void on_return(Task *task) {
  if (task->stops_on_return) _exit(EXIT_STOPPED);
  restore_arguments(task);
}

static void on_exec(Task *task) {
  started = true;
  uint64_t address = prepare_image(task);
  Entry *entry = take(task, log_queue(task->process, "execve", ""));
  if (address && entry && entry->length == IMAGE_RANDOM_BYTES) poke(task, address, entry->answer, entry->length);
  if (task->stops_on_return) _exit(EXIT_STOPPED);
}

/* RLIMIT_NPROC does not bind root, and on older kernels counts all of a user's processes. */
static void on_fork(void) {
  if (live_tasks > options->tasks) _exit(EXIT_TOO_MANY_TASKS);
}

static void on_root_exit(void) {
  if (!started) _exit(EXIT_NOT_STARTED);
}

static void limit(int resource, rlim_t most) {
  struct rlimit now;
  getrlimit(resource, &now);
  if (most > now.rlim_max) most = now.rlim_max;
  if (setrlimit(resource, &(struct rlimit){most, most}) != 0) fail("setrlimit");
}

static void keep_to_one_core(void) {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  if (sched_setaffinity(0, sizeof one, &one) != 0) fail("sched_setaffinity");
}

static _Noreturn void start_command(const Setup *setup, int logged_input, int seized_fd) {
  char byte, **argv = read_fields(JOB "argv"), **env = read_fields(JOB "env"), **cwd = read_fields(JOB "cwd");
  if (read(seized_fd, &byte, 1) != 1 || !argv[0] || !cwd[0] || chdir(cwd[0]) != 0) _exit(EXIT_BAD_LOG);
  if (personality(ADDR_NO_RANDOMIZE) < 0) fail("personality");
  limit(RLIMIT_CORE, 0);
  limit(RLIMIT_FSIZE, options->file_bytes);
  /* Not RLIMIT_AS: V8 and Go reserve far more than they use. */
  limit(RLIMIT_DATA, options->memory_bytes);
  apply_setup(setup, logged_input);
  if (!install_filter(true, setup->every_write)) fail("seccomp");
  run_command(argv, env);
}

static void on_hangup(int number) { _exit(128 + number); }

/* The caller holds the other end of standard input. --die-with-parent misses a death while bubblewrap is starting. */
static void end_with_caller(void) {
  signal(SIGIO, on_hangup);
  if (fcntl(STDIN_FILENO, F_SETOWN, getpid()) != 0 || fcntl(STDIN_FILENO, F_SETFL, O_ASYNC | O_NONBLOCK) != 0)
    fail("fcntl");
  char byte;
  if (read(STDIN_FILENO, &byte, 1) == 0) on_hangup(SIGIO);
}

void replay(const ReplayOptions *given) {
  options = given;
  /* Native libraries in the daemon, LevelDB among them, open files that survive exec, and bubblewrap passes them on. */
  close_above(STDERR_FILENO);
  end_with_caller();
  Setup setup = read_setup(JOB "setup");
  if (options->one_core) keep_to_one_core();
  /* Standard input is a pipe that always has a byte in it, so that a program that polls it goes on to read it. */
  int input[2], seized[2];
  if (pipe2(input, O_CLOEXEC) != 0 || pipe2(seized, O_CLOEXEC) != 0 || write(input[1], "", 1) != 1) fail("pipe");
  set_standard_input(input[0]);

  pid_t root = fork();
  if (root < 0) fail("fork");
  if (root == 0) start_command(&setup, input[0], seized[0]);
  if (!seize(root, PTRACE_O_EXITKILL)) fail("ptrace");
  /* The command has this process's user id, and must not reach its memory. */
  prctl(PR_SET_DUMPABLE, 0);
  log_load(JOB "calls");
  if (write(seized[1], "", 1) != 1) fail("pipe");
  follow(root, &(Observer){on_call, on_return, on_exec, on_root_exit, .on_fork = on_fork});
  _exit(EXIT_ENDED);
}
