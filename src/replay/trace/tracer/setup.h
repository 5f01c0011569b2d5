/* What a process inherits besides its arguments, environment and folder. */
#pragma once
#include "base.h"

typedef struct {
  bool every_write;
  unsigned umask;
  /* The stack limit decides where the kernel puts mappings. */
  unsigned long stack_limit;
  struct Stream {
    enum { STREAM_NULL, STREAM_LOGGED, STREAM_FILE, STREAM_AS_STDOUT } kind;
    int flags;
    long offset;
    const char *path;
  } streams[3];
} Setup;

/* Takes the setup from this process, and notes the files that its standard streams are open on. */
Setup capture_setup(bool every_write);
bool write_setup(const Setup *setup, const char *path);
/* Exits if the file is malformed. */
Setup read_setup(const char *path);
/* `logged_input` stands for a standard input whose reads are in the log. */
void apply_setup(const Setup *setup, int logged_input);
