/* Keeps the time that a replayed program is told in step with the real time that it waits in. */
#pragma once
#include "log.h"

/* The task was given this logged answer to a call for the time. */
void note_time_told(Task *task, const Entry *entry);
/* Answers a call for the time that the log has no answer to, by going on from the last time told. */
void continue_clock(Task *task);
/* Moves the deadline of a wait from recorded time to real time. Returns whether it changed an argument. */
bool shift_deadline(const Task *task);
