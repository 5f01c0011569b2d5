#include "clocks.h"

#include <linux/futex.h>
#include <time.h>

#include "subject.h"

#define BILLION 1000000000

enum { WALL, MONOTONIC, OTHER };
static const clockid_t CLOCKS[] = {CLOCK_REALTIME, CLOCK_MONOTONIC};
/* The most recent `skew` of any task. */
static int64_t skew[2];

static int sort_of(clockid_t clock) {
  if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) return WALL;
  return clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE ? MONOTONIC : OTHER;
}

static int sort_asked(const Task *task) {
  return task->call->number == SYS_clock_gettime ? sort_of(argument(task, 0)) : WALL;
}

/* Nanoseconds in the unit of the answer's fraction: gettimeofday counts microseconds. */
static int unit_asked(const Task *task) { return task->call->number == SYS_gettimeofday ? 1000 : 1; }

/* Unsigned, so that a forged time wraps round. */
static uint64_t nanoseconds(struct timespec time, int unit) {
  return (uint64_t)time.tv_sec * BILLION + (uint64_t)time.tv_nsec * unit;
}

static uint64_t now(int sort) {
  struct timespec time;
  clock_gettime(CLOCKS[sort], &time);
  return nanoseconds(time, 1);
}

void note_time_told(Task *task, const Entry *entry) {
  struct timespec told;
  int sort = sort_asked(task);
  if (sort == OTHER || entry->length != sizeof told) return;
  memcpy(&told, entry->answer, sizeof told);
  task->skew[sort] = skew[sort] = now(sort) - nanoseconds(told, unit_asked(task));
}

void continue_clock(Task *task) {
  int sort = sort_asked(task);
  if (sort == OTHER) return;
  /* Use the task's own skew if it has one, so that its time never goes back. */
  if (!task->skew[sort]) task->skew[sort] = skew[sort];
  uint64_t time = now(sort) - task->skew[sort];
  struct timespec answer = {time / BILLION, time % BILLION / unit_asked(task)};
  if (move_answer(task, &answer, answer_capacity(task), true))
    skip_call(task, task->call->number == SYS_time ? answer.tv_sec : 0);
}

/* The monotonic clock starts again at each boot, so a recorded deadline may lie weeks ahead. */
bool shift_deadline(const Task *task) {
  int sort = OTHER, how = argument(task, 1);
  if (task->call->number == SYS_clock_nanosleep) {
    if (how & TIMER_ABSTIME) sort = sort_of(argument(task, 0));
  } else if ((how & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET) {
    sort = how & FUTEX_CLOCK_REALTIME ? WALL : MONOTONIC;
  }
  struct timespec deadline;
  if (sort == OTHER || !ARGUMENT(task, out) || !peek(task, ARGUMENT(task, out), &deadline, sizeof deadline))
    return false;
  /* A deadline so far off that it means "never" needs no shift. */
  if (deadline.tv_sec > INT64_MAX / BILLION / 2) return false;
  int64_t time = nanoseconds(deadline, 1) + task->skew[sort];
  if (time < 0) time = 0;
  deadline = (struct timespec){time / BILLION, time % BILLION};
  return replace_argument(task, task->call->out - 1, &deadline, sizeof deadline);
}
