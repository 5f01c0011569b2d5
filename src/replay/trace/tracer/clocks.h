/* Relates the recorded time, which a replayed program is told, to the real time in which it waits. */
#pragma once
#include "log.h"

/* Updates the task's `skew` after a call for the time was answered with `entry`. */
void note_time_told(Task *task, const Entry *entry);
/* Answers a call for the time that the log has no answer to, by going on from the last time told. */
void continue_clock(Task *task);
/* Moves the deadline of a wait from recorded time to real time. Returns whether it changed an argument. */
bool shift_deadline(const Task *task);
