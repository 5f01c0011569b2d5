#include "calls.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stddef.h>
#include <sys/prctl.h>

/* Call numbers that the build machine's headers may be too old to have. */
#ifndef SYS_openat2
#define SYS_openat2 437
#endif
#ifndef SYS_faccessat2
#define SYS_faccessat2 439
#endif
#ifndef SYS_fchmodat2
#define SYS_fchmodat2 452
#endif

#define CALL(name, ...) [SYS_##name] = {SYS_##name, #name, __VA_ARGS__}
#define NETWORK "it used the network"
#define NAMESPACES "it changed its view of the file system"

/* The trapped calls, indexed by call number. Each `size` is that of the kernel's structure. */
static const Call CALLS[] = {
    CALL(getpid, FACT),
    CALL(getppid, FACT),
    CALL(getuid, FACT),
    CALL(geteuid, FACT),
    CALL(getgid, FACT),
    CALL(getegid, FACT),
    CALL(uname, FACT, .out = 1, .size = 390),
    CALL(sysinfo, FACT, .out = 1, .size = 112),
    CALL(times, FACT, .out = 1, .size = 32),
    CALL(getrusage, FACT, .out = 2, .size = 144, .selector = 1),
    CALL(prlimit64, FACT, .out = 4, .size = 16, .selector = 2),
    CALL(sched_getaffinity, FACT, .out = 3, .limit = 2),
    CALL(clock_gettime, CLOCK, .out = 2, .size = 16, .selector = 1),
    CALL(gettimeofday, CLOCK, .out = 1, .size = 16),
    CALL(time, CLOCK, .out = 1, .size = 8),
    CALL(getrandom, RANDOM, .out = 1, .limit = 2, .selector = 2),

    CALL(stat, STATUS, .path = 1, .out = 2, .size = 144),
    CALL(lstat, STATUS, .path = 1, .no_follow = true, .out = 2, .size = 144),
    CALL(fstat, STATUS, .fd = 1, .out = 2, .size = 144),
    CALL(newfstatat, STATUS, .fd = 1, .path = 2, .flags = 4, .out = 3, .size = 144),
    CALL(statx, STATUS, .fd = 1, .path = 2, .flags = 3, .out = 5, .size = 256),
    CALL(statfs, STATUS, .path = 1, .out = 2, .size = 120),
    CALL(fstatfs, STATUS, .fd = 1, .out = 2, .size = 120),
    CALL(access, STATUS, .path = 1),
    CALL(faccessat, STATUS, .fd = 1, .path = 2),
    CALL(faccessat2, STATUS, .fd = 1, .path = 2, .flags = 4),
    CALL(getdents, LIST, .fd = 1, .out = 2, .limit = 3),
    CALL(getdents64, LIST, .fd = 1, .out = 2, .limit = 3),
    CALL(read, READ, .fd = 1, .out = 2, .limit = 3),
    CALL(pread64, READ, .fd = 1, .out = 2, .limit = 3),
    CALL(readv, READ, .fd = 1, .out = 2, .limit = 3),
    CALL(readlink, READLINK, .path = 1, .no_follow = true, .out = 2, .limit = 3),
    CALL(readlinkat, READLINK, .fd = 1, .path = 2, .no_follow = true, .out = 3, .limit = 4),
    CALL(ioctl, CONTROL, .fd = 1, .out = 3, .selector = 2),
    CALL(lseek, CONTROL, .fd = 1),

    CALL(open, OPEN, .path = 1, .flags = 2),
    CALL(creat, OPEN, .path = 1),
    CALL(openat, OPEN, .fd = 1, .path = 2, .flags = 3),
    CALL(openat2, OPEN, .fd = 1, .path = 2, .flags = 3),
    CALL(execve, EXEC, .path = 1),
    CALL(execveat, EXEC, .fd = 1, .path = 2),
    CALL(chdir, VISIT, .path = 1),
    CALL(chmod, ALTER, .path = 1),
    CALL(fchmodat, ALTER, .fd = 1, .path = 2),
    CALL(fchmodat2, ALTER, .fd = 1, .path = 2, .flags = 4),
    CALL(chown, ALTER, .path = 1),
    CALL(lchown, ALTER, .path = 1, .no_follow = true),
    CALL(fchownat, ALTER, .fd = 1, .path = 2, .flags = 5),
    CALL(utime, ALTER, .path = 1),
    CALL(utimes, ALTER, .path = 1),
    CALL(utimensat, ALTER, .fd = 1, .path = 2, .flags = 4),
    CALL(truncate, TRUNCATE, .path = 1),
    CALL(mkdir, CREATE, .path = 1, .no_follow = true),
    CALL(mkdirat, CREATE, .fd = 1, .path = 2, .no_follow = true),
    CALL(mknod, CREATE, .path = 1, .no_follow = true),
    CALL(mknodat, CREATE, .fd = 1, .path = 2, .no_follow = true),
    CALL(symlink, CREATE, .path = 2, .no_follow = true),
    CALL(symlinkat, CREATE, .fd = 2, .path = 3, .no_follow = true),
    CALL(unlink, REMOVE, .path = 1, .no_follow = true),
    CALL(unlinkat, REMOVE, .fd = 1, .path = 2, .no_follow = true),
    CALL(rmdir, REMOVE, .path = 1, .no_follow = true),
    CALL(rename, RENAME, .path = 1, .to_path = 2, .no_follow = true),
    CALL(renameat, RENAME, .fd = 1, .path = 2, .to_fd = 3, .to_path = 4, .no_follow = true),
    CALL(renameat2, RENAME, .fd = 1, .path = 2, .to_fd = 3, .to_path = 4, .flags = 5, .no_follow = true),
    CALL(link, LINK, .path = 1, .to_path = 2, .no_follow = true),
    CALL(linkat, LINK, .fd = 1, .path = 2, .to_fd = 3, .to_path = 4, .flags = 5, .no_follow = true),
    CALL(write, WRITE, .fd = 1),
    CALL(pwrite64, WRITE, .fd = 1),
    CALL(writev, WRITE, .fd = 1),
    CALL(pwritev, WRITE, .fd = 1),
    CALL(pwritev2, WRITE, .fd = 1),
    CALL(ftruncate, WRITE, .fd = 1),
    CALL(fallocate, WRITE, .fd = 1),
    CALL(fsync, WRITE, .fd = 1),
    CALL(fdatasync, WRITE, .fd = 1),
    CALL(sendfile, WRITE, .fd = 1),
    CALL(copy_file_range, WRITE, .fd = 3),
    CALL(splice, WRITE, .fd = 3),
    CALL(msync, WRITE),
    CALL(munmap, WRITE),
    CALL(exit_group, EXIT),

    CALL(socket, SOCKET, .why_not = NETWORK),
    CALL(connect, CONNECT, .why_not = NETWORK),
    CALL(bind, UNSUPPORTED, .why_not = NETWORK),
    CALL(io_uring_setup, RING, .why_not = "it used io_uring"),
    CALL(chroot, UNSUPPORTED, .why_not = NAMESPACES),
    CALL(pivot_root, UNSUPPORTED, .why_not = NAMESPACES),
    CALL(mount, UNSUPPORTED, .why_not = NAMESPACES),
    CALL(setns, UNSUPPORTED, .why_not = NAMESPACES),
    CALL(unshare, UNSUPPORTED, .why_not = NAMESPACES),
    CALL(ptrace, UNSUPPORTED, .why_not = "it traced another program"),

    CALL(kill, SIGNAL),
    CALL(tgkill, SIGNAL),
    CALL(rt_sigqueueinfo, SIGNAL),
    CALL(clock_nanosleep, DEADLINE, .out = 3),
    CALL(futex, DEADLINE, .out = 4),
};

const Call *call_numbered(uint64_t number) {
  return number < COUNT(CALLS) && CALLS[number].name ? &CALLS[number] : NULL;
}

static bool is_trapped(Kind kind, bool replaying, bool every_write) {
  if (kind == WRITE) return every_write;
  if (kind >= SIGNAL) return replaying;
  return kind < SOCKET || !replaying;
}

#define X32_BIT 0x40000000
#define ADD(instruction) (code[length++] = (struct sock_filter)instruction)
#define LOAD(field) ADD(BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field)))
#define SKIP(test, value, if_true, if_false) ADD(BPF_JUMP(BPF_JMP | test | BPF_K, value, if_true, if_false))
#define RETURN(action) ADD(BPF_STMT(BPF_RET | BPF_K, action))
/* Five instructions: for call `number`, `yes` if `field` passes the test, else `no`. */
#define BY_ARGUMENT(number, field, test, value, yes, no) \
  (SKIP(BPF_JEQ, number, 0, 4), LOAD(field), SKIP(test, value, 0, 1), RETURN(yes), RETURN(no))

bool install_filter(bool replaying, bool every_write) {
  struct sock_filter code[2 * COUNT(CALLS) + 32];
  unsigned short length = 0;
  LOAD(arch);
  SKIP(BPF_JEQ, AUDIT_ARCH_X86_64, 0, 2);
  LOAD(nr);
  SKIP(BPF_JSET, X32_BIT, 0, 1);
  RETURN(SECCOMP_RET_TRACE | FOREIGN_CALL);
  /* A seek matters only on a standard stream, which in replay may be something else. */
  BY_ARGUMENT(SYS_lseek, args[0], BPF_JGT, STDERR_FILENO, SECCOMP_RET_ALLOW, SECCOMP_RET_TRACE);
  if (replaying) {
    /* Of the operations that wait until a given time, this bit is in WAIT_BITSET and not in WAIT or WAKE. */
    BY_ARGUMENT(SYS_futex, args[1], BPF_JSET, FUTEX_WAIT_BITSET & ~FUTEX_WAKE, SECCOMP_RET_TRACE, SECCOMP_RET_ALLOW);
    /* The tracer must count every task, so untraced clones are refused. A filter cannot see the flags of clone3, so
       that gets ENOSYS, and libraries fall back to clone. */
    BY_ARGUMENT(SYS_clone, args[0], BPF_JSET, CLONE_UNTRACED | CLONE_NEWUSER, SECCOMP_RET_ERRNO | EPERM,
                SECCOMP_RET_ALLOW);
    const int absent[] = {SYS_clone3, SYS_io_uring_setup, SYS_unshare, SYS_keyctl, SYS_add_key, SYS_request_key};
    for (size_t i = 0; i < COUNT(absent); i++) {
      SKIP(BPF_JEQ, absent[i], 0, 1);
      RETURN(SECCOMP_RET_ERRNO | ENOSYS);
    }
  }
  for (const Call *call = CALLS; call < CALLS + COUNT(CALLS); call++) {
    if (!call->name || !is_trapped(call->kind, replaying, every_write)) continue;
    SKIP(BPF_JEQ, call->number, 0, 1);
    RETURN(SECCOMP_RET_TRACE);
  }
  RETURN(SECCOMP_RET_ALLOW);

  struct sock_fprog program = {length, code};
  /* Root can install a filter without no_new_privs, and then setuid programs work as usual. */
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0) return true;
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}
