"""Makes a change in each way that must be durable when it returns, prints the files' names, and holds them open."""
import ctypes, mmap, os, platform, signal, struct, sys

KEPT = b"kept".ljust(4096, b".")
AIO_CALLS = {"x86_64": (206, 209, 208), "aarch64": (0, 2, 4)}
names = []


def create(name, flags):
    names.append(name)
    return os.open(name, os.O_CREAT | flags)


def reopen(name, flags, content):
    with open(name, "wb") as file:
        file.write(content)
    return create(name, flags)


def write_asynchronously(fd, buffer):
    setup, submit, wait = AIO_CALLS[platform.machine()]
    call, context, long = ctypes.CDLL(None).syscall, ctypes.c_ulong(), ctypes.c_long
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    iocb = ctypes.create_string_buffer(struct.pack("QIIHhIQQqQII", 0, 0, 0, 1, 0, fd, address, len(buffer), 0, 0, 0, 0))
    assert call(setup, 1, ctypes.byref(context)) == 0
    assert call(submit, context, long(1), ctypes.byref(ctypes.c_void_p(ctypes.addressof(iocb)))) == 1
    assert call(wait, context, long(1), long(1), ctypes.create_string_buffer(32), None) == 1


aligned = mmap.mmap(-1, len(KEPT))
aligned[:] = KEPT
for access, mode in ("w", os.O_WRONLY), ("rw", os.O_RDWR):
    if sys.argv[1] == "sync-mount":
        os.write(create(f"sync-mount-{access}", mode), KEPT)
        continue
    os.write(create(f"sync-{access}", mode | os.O_SYNC), KEPT)
    os.write(create(f"dsync-{access}", mode | os.O_DSYNC | os.O_APPEND), KEPT)
    os.pwritev(create(f"rwf-sync-{access}", mode), [KEPT], 0, os.RWF_SYNC)
    os.pwritev(create(f"rwf-dsync-{access}", mode), [KEPT], 0, os.RWF_DSYNC)
    os.write(create(f"direct-{access}", mode | os.O_DIRECT | os.O_DSYNC), aligned)
    write_asynchronously(reopen(f"aio-{access}", mode | os.O_DIRECT | os.O_DSYNC, bytes(len(KEPT))), aligned)
    os.ftruncate(reopen(f"ftruncate-{access}", mode | os.O_SYNC, KEPT + b"cut"), len(KEPT))
    source = os.open(f"sync-{access}", os.O_RDONLY)
    os.copy_file_range(source, create(f"copy-{access}", mode | os.O_SYNC), len(KEPT))
    os.posix_fallocate(reopen(f"fallocate-{access}", mode | os.O_SYNC, b""), 0, len(KEPT))

mapping = mmap.mmap(reopen(f"msync-{sys.argv[1]}", os.O_RDWR, bytes(len(KEPT))), 0)
mapping[:] = KEPT
mapping.flush()

print(*names, flush=True)
signal.pause()
