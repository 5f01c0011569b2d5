#include "follow.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include "calls.h"

#define RETURN_STOP (SIGTRAP | 0x80)

size_t live_tasks;

static Task *add_task(pid_t tid) {
  Task *task = allocate(sizeof *task);
  task->tid = task->pid = tid;
  table_set(&tasks, tid, task);
  live_tasks++;
  return task;
}

static void remove_task(pid_t tid) {
  Task *task = table_get(&tasks, tid);
  if (!task) return;
  free(task);
  table_set(&tasks, tid, NULL);
  live_tasks--;
}

static unsigned long event_message(const Task *task) {
  unsigned long message = 0;
  ptrace(PTRACE_GETEVENTMSG, task->tid, 0, &message);
  return message;
}

static void name_child(Task *parent) {
  pid_t tid = event_message(parent);
  if (!tid) return;
  Task *child = table_get(&tasks, tid);
  if (!child) child = add_task(tid);
  bool is_thread = syscall(SYS_tgkill, parent->pid, tid, 0) == 0;
  child->pid = is_thread ? parent->pid : tid;
  child->thread = mix_number(parent->thread, ++parent->children);
  child->process = is_thread ? parent->process : child->thread;
  child->image = parent->image;
  strcpy(child->program, parent->program);
  memcpy(child->skew, parent->skew, sizeof child->skew);
  if (child->unnamed) ptrace(PTRACE_CONT, tid, 0, 0);
  child->unnamed = false;
}

/* Names a task at exec. A parallel make starts its jobs in any order, so the name comes from the arguments and the
   working folder. */
static void name_image(Task *task) {
  static Table occurrences;
  char path[64], cwd[PATH_MAX];
  size_t length = 0;
  sprintf(path, "/proc/%d/cmdline", task->tid);
  char *words = read_whole(path, &length);
  sprintf(path, "/proc/%d/cwd", task->tid);
  ssize_t cwd_length = readlink(path, cwd, sizeof cwd);
  Key key = mix(mix(task->image, words, words ? length : 0), cwd, cwd_length < 0 ? 0 : cwd_length);
  uintptr_t occurrence = (uintptr_t)table_get(&occurrences, key) + 1;
  table_set(&occurrences, key, (void *)occurrence);
  task->image = task->process = task->thread = mix_number(key, occurrence);
  task->children = 0;
  snprintf(task->program, sizeof task->program, "%s", words ? basename(words) : "");
  free(words);
}

/* Resumes the tasks that wait for a name. A parent that is killed in the middle of a fork never reports the fork,
   and its child would wait for ever. */
static void release_unnamed(void) {
  for (size_t i = 0; i < tasks.capacity; i++) {
    Task *task = tasks.slots[i].value;
    if (!task || !task->unnamed) continue;
    task->unnamed = false;
    ptrace(PTRACE_CONT, task->tid, 0, 0);
  }
}

static bool load_registers(Task *task) { return ptrace(PTRACE_GETREGS, task->tid, 0, &task->regs) == 0; }

static void on_stop(Task *task, int status, const Observer *observer) {
  enum __ptrace_request resume = PTRACE_CONT;
  long deliver = 0;
  switch (status >> 16) {
    case PTRACE_EVENT_SECCOMP:
      if (!load_registers(task)) break;
      task->call = event_message(task) == FOREIGN_CALL ? NULL : call_numbered(task->regs.orig_rax);
      if (observer->on_call(task)) resume = PTRACE_SYSCALL;
      break;
    case PTRACE_EVENT_FORK:
    case PTRACE_EVENT_VFORK:
    case PTRACE_EVENT_CLONE:
      name_child(task);
      if (observer->on_fork) observer->on_fork();
      break;
    case PTRACE_EVENT_EXEC: {
      /* A thread that calls exec takes over its leader's id, and no exit is reported for its former id. */
      pid_t former = event_message(task);
      if (former != task->tid) remove_task(former);
      name_image(task);
      if (load_registers(task)) observer->on_exec(task);
      break;
    }
    case PTRACE_EVENT_STOP:
      /* Job control: the task stays stopped until SIGCONT. */
      if (WSTOPSIG(status) != SIGTRAP) resume = PTRACE_LISTEN;
      break;
    default:
      if (WSTOPSIG(status) == RETURN_STOP) observer->on_return(task);
      else deliver = WSTOPSIG(status);
  }
  ptrace(resume, task->tid, 0, deliver);
}

bool seize(pid_t root, int more_options) {
  long options = PTRACE_O_TRACESECCOMP | PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC | PTRACE_O_TRACEFORK |
                 PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE;
  return ptrace(PTRACE_SEIZE, root, 0, options | more_options) == 0;
}

void follow(pid_t root, const Observer *observer) {
  add_task(root);
  for (;;) {
    int status;
    pid_t tid = waitpid(-1, &status, __WALL);
    if (tid < 0) {
      if (errno != EINTR) return;
      if (observer->on_interrupt) observer->on_interrupt();
    } else if (WIFSTOPPED(status)) {
      Task *task = table_get(&tasks, tid);
      if (task) on_stop(task, status, observer);
      else add_task(tid)->unnamed = true;
    } else {
      remove_task(tid);
      if (WIFSIGNALED(status)) release_unnamed();
      if (tid != root) continue;
      root = 0;
      observer->on_root_exit();
    }
  }
}
