/* tracer record FOLDER EVERY_WRITE ASIDE_FD
   tracer replay MEMORY_BYTES FILE_BYTES TASKS STOP_AT ONE_CORE
   tracer check */
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "files.h"
#include "modes.h"

void run_command(char **argv, char **env) {
  environ = env;
  execvp(argv[0], argv);
  bool missing = errno == ENOENT;
  fprintf(stderr, "yore: %s: %s\n", argv[0], missing ? "command not found" : "cannot be run");
  _exit(missing ? 127 : 126);
}

static bool is_privileged_command(const char *name) {
  struct stat status;
  if (strchr(name, '/')) return stat(name, &status) == 0 && is_privileged(&status);
  char *folders = copy_text(getenv("PATH") ? getenv("PATH") : "/bin:/usr/bin"), path[PATH_BYTES];
  for (char *folder; (folder = strsep(&folders, ":"));) {
    snprintf(path, sizeof path, "%s/%s", folder[0] ? folder : ".", name);
    if (access(path, X_OK) == 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode)) return is_privileged(&status);
  }
  return false;
}

/* The recorder is a grandchild, so that the command is this very process: its caller sees its exit and its stops at
   first hand, and it has no child that it did not make. Returns whether this process is now traced. */
static bool start_recorder(const char *folder, bool every_write) {
  int link[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, link) != 0) return false;
  pid_t root = getpid(), child = fork(), recorder;
  char byte;
  if (child == 0) {
    close(link[0]);
    if (fork() != 0) _exit(0);
    recorder = getpid();
    if (write(link[1], &recorder, sizeof recorder) < 0 || read(link[1], &byte, 1) != 1) _exit(0);
    record(root, folder, every_write, link[1]);
  }
  close(link[1]);
  if (child < 0 || waitpid(child, NULL, 0) < 0 || read(link[0], &recorder, sizeof recorder) <= 0) return false;
  /* Yama lets only an ancestor trace a process, unless the process names another. */
  prctl(PR_SET_PTRACER, recorder, 0, 0, 0);
  return send(link[0], "", 1, MSG_NOSIGNAL) == 1 && read(link[0], &byte, 1) == 1;
}

static char **read_job(const char *folder, const char *name) {
  char path[PATH_BYTES];
  snprintf(path, sizeof path, "%s/%s", folder, name);
  return read_fields(path);
}

static _Noreturn void run_recorded(const char *folder, bool every_write, int aside_fd) {
  char **argv = read_job(folder, "argv"), **env = read_job(folder, "env");
  const char *why_not = NULL;
  fcntl(VERDICT_FD, F_SETFD, FD_CLOEXEC);
  if (is_privileged_command(argv[0])) why_not = "it is a setuid program";
  else if (!start_recorder(folder, every_write)) why_not = "the recorder could not start";
  else if (personality(ADDR_NO_RANDOMIZE) < 0) why_not = "addresses cannot be kept the same here";
  else if (!install_filter(false, every_write)) why_not = "seccomp is not allowed here";
  if (why_not) dprintf(VERDICT_FD, "%s\n", why_not);
  if (aside_fd && dup2(aside_fd, VERDICT_FD) >= 0) close(aside_fd);
  run_command(argv, env);
}

static uint64_t number(const char *text) { return strtoull(text, NULL, 10); }

int main(int count, char **words) {
  if (count == 5 && equal(words[1], "record")) run_recorded(words[2], number(words[3]), number(words[4]));
  if (count == 7 && equal(words[1], "replay"))
    replay(&(ReplayOptions){number(words[2]), number(words[3]), number(words[4]), number(words[5]), number(words[6])});
  if (count == 2 && equal(words[1], "check")) return 0;
  fputs("This program is a part of yore, which runs it by itself.\n", stderr);
  return EXIT_FAILED;
}
