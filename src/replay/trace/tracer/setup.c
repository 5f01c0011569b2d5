#include "setup.h"

#include <sys/resource.h>

#include "files.h"

/* The version of the format of both the setup and the log. */
#define FORMAT 1

static struct Stream capture_stream(int fd) {
  char path[PATH_BYTES];
  struct stat status;
  Place place = describe_fd(&(Task){.tid = getpid(), .pid = getpid()}, fd, path);
  bool is_file = place == IN_FILES && fstat(fd, &status) == 0 && S_ISREG(status.st_mode);
  /* Skip an output file that already has bytes: appending would make it an input, and it is more likely a log than a
     result. */
  File *file = is_file && (fd == STDIN_FILENO || status.st_size == 0) ? touch(path, false, NULL) : NULL;
  if (!is_original(file)) {
    bool is_logged = fd == STDIN_FILENO && !equal(path, "/dev/null");
    return (struct Stream){.kind = is_logged ? STREAM_LOGGED : STREAM_NULL, .path = ""};
  }
  int flags = fcntl(fd, F_GETFL) & (O_ACCMODE | O_APPEND);
  if (fd == STDIN_FILENO) note_read(file);
  if ((flags & O_ACCMODE) != O_RDONLY) note_written(file);
  return (struct Stream){STREAM_FILE, flags, lseek(fd, 0, SEEK_CUR), file->path};
}

Setup capture_setup(bool every_write) {
  struct rlimit stack;
  getrlimit(RLIMIT_STACK, &stack);
  Setup setup = {.every_write = every_write, .umask = umask(077), .stack_limit = stack.rlim_cur};
  struct Stream *streams = setup.streams;
  for (int fd = 0; fd <= STDERR_FILENO; fd++) streams[fd] = capture_stream(fd);
  if (streams[2].kind == STREAM_FILE && equal(streams[2].path, streams[1].path)) streams[2].kind = STREAM_AS_STDOUT;
  for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
    if (streams[fd].kind == STREAM_FILE) note_replaced(touch(streams[fd].path, false, NULL));
  if (streams[0].kind == STREAM_LOGGED) set_standard_input(STDIN_FILENO);
  return setup;
}

bool write_setup(const Setup *setup, const char *path) {
  FILE *output = fopen(path, "wxe");
  if (!output) return false;
  fprintf(output, "%d %d %o %lu%c", FORMAT, setup->every_write, setup->umask, setup->stack_limit, 0);
  for (const struct Stream *stream = setup->streams; stream < setup->streams + 3; stream++)
    fprintf(output, "%d %d %ld %s%c", stream->kind, stream->flags, stream->offset, stream->path, 0);
  bool whole = !ferror(output);
  return fclose(output) == 0 && whole;
}

Setup read_setup(const char *path) {
  Setup setup;
  char **field = read_fields(path);
  int format, every_write;
  if (!*field || sscanf(*field, "%d %d %o %lu", &format, &every_write, &setup.umask, &setup.stack_limit) != 4 ||
      format != FORMAT)
    _exit(EXIT_BAD_LOG);
  setup.every_write = every_write;
  for (struct Stream *stream = setup.streams; stream < setup.streams + 3; stream++) {
    int kind, used;
    if (!*++field || sscanf(*field, "%d %d %ld %n", &kind, &stream->flags, &stream->offset, &used) != 3)
      _exit(EXIT_BAD_LOG);
    stream->kind = kind;
    stream->path = *field + used;
  }
  return setup;
}

static int open_stream(const struct Stream *stream, int logged_input) {
  if (stream->kind == STREAM_LOGGED) return dup(logged_input);
  if (stream->kind == STREAM_AS_STDOUT) return dup(STDOUT_FILENO);
  if (stream->kind != STREAM_FILE) return open("/dev/null", O_RDWR);
  int fd = open(stream->path, stream->flags & (O_ACCMODE | O_APPEND));
  if (fd >= 0) lseek(fd, stream->offset, SEEK_SET);
  return fd;
}

void apply_setup(const Setup *setup, int logged_input) {
  struct rlimit stack;
  getrlimit(RLIMIT_STACK, &stack);
  stack.rlim_cur = setup->stack_limit < stack.rlim_max ? setup->stack_limit : stack.rlim_max;
  setrlimit(RLIMIT_STACK, &stack);
  umask(setup->umask);
  for (int fd = 0; fd <= STDERR_FILENO; fd++) {
    int opened = open_stream(&setup->streams[fd], logged_input);
    if (opened < 0 || dup2(opened, fd) < 0) _exit(EXIT_BAD_LOG);
    close(opened);
  }
}
