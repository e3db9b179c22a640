/* Preloaded into mpager, or into a user of libmpager, to make the system fail as plan.h says. It
 * touches only files on the plan's file system, and does not follow an exec. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <limits.h>
#include <linux/fs.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/faults/plan.h"

enum { PAGE = 4096, DELAY_NS = 3000000 };

static struct fault_plan* plan;
static dev_t device;
static char gate_path[PATH_MAX];
static int (*real_submit_and_wait)(struct io_uring*, unsigned);

__attribute__((constructor)) static void load_plan(void) {
  const char* path = getenv("MPAGER_FAULT_PLAN");
  const int fd = path != NULL ? open(path, O_RDWR | O_CLOEXEC) : -1;
  struct stat info;
  if (fd < 0 || fstat(fd, &info) != 0) {
    abort();
  }
  device = info.st_dev;
  snprintf(gate_path, sizeof gate_path, "%s.gate", path);
  real_submit_and_wait = dlsym(RTLD_NEXT, "io_uring_submit_and_wait");
  unsetenv("LD_PRELOAD");
  plan = mmap(NULL, sizeof *plan, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  close(fd);
}

static enum fault_kind planned(void) {
  return plan != NULL ? __atomic_load_n(&plan->kind, __ATOMIC_ACQUIRE) : FAULT_NONE;
}

static bool is_due(bool in_ring) {
  const uint64_t turn = __atomic_fetch_add(&plan->seen, 1, __ATOMIC_RELAXED);
  if (turn < plan->after || turn - plan->after >= plan->count) {
    return false;
  }
  __atomic_fetch_add(in_ring ? &plan->injected_in_rings : &plan->injected_in_calls, 1,
                     __ATOMIC_RELEASE);
  return true;
}

static bool is_target(int fd) {
  struct stat info;
  return fstat(fd, &info) == 0 && S_ISREG(info.st_mode) && info.st_dev == device;
}

static bool applies(enum fault_kind kind, bool is_read) {
  switch (kind) {
    case FAULT_READ_ERROR:
    case FAULT_HELD_READ:
      return is_read;
    case FAULT_WRITE_ERROR:
    case FAULT_DISK_FULL:
    case FAULT_DAMAGED_WRITE:
    case FAULT_LOST_WRITE:
      return !is_read;
    case FAULT_SHORT:
    case FAULT_INTERRUPTED:
    case FAULT_DELAY:
      return true;
    default:
      return false;
  }
}

static enum fault_kind fault_for(int fd, bool is_read, bool in_ring) {
  const enum fault_kind kind = planned();
  return applies(kind, is_read) && is_target(fd) && is_due(in_ring) ? kind : FAULT_NONE;
}

/* These descriptors and copies are never freed, since the kernel may use them later. */
static int open_gate(void) { return open(gate_path, O_RDWR | O_CLOEXEC); }
static int open_sink(void) { return open("/dev/null", O_WRONLY | O_CLOEXEC); }

static const struct iovec* damaged_copy(const struct iovec* pages, size_t count) {
  char* page = mmap(NULL, PAGE + count * sizeof *pages, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  struct iovec* copy = memcpy(page + PAGE, pages, count * sizeof *pages);
  struct iovec* victim = &copy[plan->after % count];
  victim->iov_base = memcpy(page, victim->iov_base, victim->iov_len);
  page[plan->after * 61 % victim->iov_len] ^= 1 << plan->after % 8;
  return copy;
}

static ssize_t fail_with(int error) {
  errno = error;
  return -1;
}

/* btrfs ignores the flag on a file that has contents. */
static void note_flags(int fd, const int* flags) {
  struct stat info;
  if ((*flags & FS_NOCOW_FL) && fstat(fd, &info) == 0 && info.st_size == 0) {
    __atomic_fetch_add(&plan->nocow_files, 1, __ATOMIC_RELEASE);
  }
}

int ioctl(int fd, unsigned long request, ...) {
  va_list rest;
  va_start(rest, request);
  void* const argument = va_arg(rest, void*);
  va_end(rest);
  if (request == FS_IOC_SETFLAGS) {
    note_flags(fd, argument);
  }
  struct uffdio_copy* const copy = argument;
  const enum fault_kind kind = request == UFFDIO_COPY ? planned() : FAULT_NONE;
  if (kind == FAULT_REFUSED_COPY && is_due(false)) {
    copy->copy = -EAGAIN;
    return (int)fail_with(EAGAIN);
  }
  if (((kind == FAULT_SHORT_COPY && copy->len > PAGE) || kind == FAULT_BEATEN_COPY) &&
      is_due(false)) {
    copy->len = PAGE;
    if (syscall(SYS_ioctl, fd, request, copy) != 0) {
      return -1;
    }
    copy->copy = kind == FAULT_SHORT_COPY ? PAGE : -EEXIST;
    return (int)fail_with(kind == FAULT_SHORT_COPY ? EAGAIN : EEXIST);
  }
  return (int)syscall(SYS_ioctl, fd, request, copy);
}

static ssize_t transfer(bool is_read, int fd, const struct iovec* pages, int count, off_t offset,
                        int flags) {
  const enum fault_kind kind = planned();
  /* A slow disk has nothing in the page cache. */
  if ((kind == FAULT_DELAY || kind == FAULT_HELD_READ) && (flags & RWF_NOWAIT) && is_target(fd)) {
    return fail_with(EAGAIN);
  }
  /* Rounded up, since 0 would mean the end of the file. */
  const struct iovec half = {pages->iov_base, (pages->iov_len + 1) / 2};
  switch (fault_for(fd, is_read, false)) {
    case FAULT_READ_ERROR:
    case FAULT_WRITE_ERROR:
      return fail_with(EIO);
    case FAULT_DISK_FULL:
      return fail_with(ENOSPC);
    case FAULT_INTERRUPTED:
      return fail_with(EINTR);
    case FAULT_SHORT:
      pages = &half;
      count = 1;
      break;
    case FAULT_DELAY:
      nanosleep(&(struct timespec){0, DELAY_NS}, NULL);
      break;
    case FAULT_HELD_READ:
      poll(&(struct pollfd){open_gate(), POLLIN}, 1, -1);
      break;
    case FAULT_DAMAGED_WRITE:
      pages = damaged_copy(pages, count);
      break;
    case FAULT_LOST_WRITE:
      fd = open_sink();
      break;
    default:
      break;
  }
  return syscall(is_read ? SYS_preadv2 : SYS_pwritev2, fd, pages, count, offset, 0L, flags);
}

ssize_t pread(int fd, void* data, size_t bytes, off_t offset) {
  return transfer(true, fd, &(struct iovec){data, bytes}, 1, offset, 0);
}
ssize_t pwrite(int fd, const void* data, size_t bytes, off_t offset) {
  return transfer(false, fd, &(struct iovec){(void*)data, bytes}, 1, offset, 0);
}
ssize_t preadv2(int fd, const struct iovec* pages, int count, off_t offset, int flags) {
  return transfer(true, fd, pages, count, offset, flags);
}
ssize_t pwritev2(int fd, const struct iovec* pages, int count, off_t offset, int flags) {
  return transfer(false, fd, pages, count, offset, flags);
}

int fdatasync(int fd) {
  const bool fails = planned() == FAULT_SYNC_ERROR && is_target(fd) && is_due(false);
  return (int)(fails ? fail_with(EIO) : syscall(SYS_fdatasync, fd));
}

static struct io_uring_sqe* entry_at(struct io_uring* ring, unsigned position) {
  return &ring->sq.sqes[position & *ring->sq.kring_mask];
}

/* Links the transfer behind a wait, which moves those after it along by one. */
static bool postpone(struct io_uring* ring, unsigned position, enum fault_kind kind) {
  static struct __kernel_timespec delay = {0, DELAY_NS};
  if (_io_uring_get_sqe(ring) == NULL) {
    return false;
  }
  for (unsigned later = ring->sq.sqe_tail - 1; later != position; --later) {
    *entry_at(ring, later) = *entry_at(ring, later - 1);
  }
  struct io_uring_sqe* wait = entry_at(ring, position);
  if (kind == FAULT_DELAY) {
    io_uring_prep_timeout(wait, &delay, 0, IORING_TIMEOUT_ETIME_SUCCESS);
  } else {
    io_uring_prep_poll_add(wait, open_gate(), POLLIN);
  }
  wait->flags = IOSQE_IO_LINK | IOSQE_CQE_SKIP_SUCCESS;
  return true;
}

/* Entries are changed before the kernel sees them, so that it really completes them late, short or
 * with an error. That error is always EBADF; the plain calls that follow give the planned one. */
int io_uring_submit_and_wait(struct io_uring* ring, unsigned completions) {
  for (unsigned position = ring->sq.sqe_head; position != ring->sq.sqe_tail; ++position) {
    struct io_uring_sqe* entry = entry_at(ring, position);
    const struct iovec* pages = (const struct iovec*)entry->addr;
    const bool is_read = entry->opcode == IORING_OP_READV;
    const enum fault_kind kind = fault_for(entry->fd, is_read, true);
    if (kind == FAULT_DELAY || kind == FAULT_HELD_READ) {
      position += postpone(ring, position, kind) ? 1 : 0;
    } else if (kind == FAULT_SHORT) {
      entry->opcode = is_read ? IORING_OP_READ : IORING_OP_WRITE;
      entry->addr = (uint64_t)pages->iov_base;
      entry->len = PAGE / 2;
    } else if (kind == FAULT_DAMAGED_WRITE) {
      entry->addr = (uint64_t)damaged_copy(pages, entry->len);
    } else if (kind != FAULT_NONE) {
      entry->fd = kind == FAULT_LOST_WRITE ? open_sink() : -1;
    }
  }
  return real_submit_and_wait(ring, completions);
}
int io_uring_submit(struct io_uring* ring) { return io_uring_submit_and_wait(ring, 0); }

static bool lacks_memory(void) {
  return planned() == FAULT_NO_MEMORY && is_due(false) && fail_with(ENOMEM) < 0;
}

void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);

void* malloc(size_t bytes) { return lacks_memory() ? NULL : __libc_malloc(bytes); }
void* calloc(size_t count, size_t bytes) {
  return lacks_memory() ? NULL : __libc_calloc(count, bytes);
}
void* realloc(void* old, size_t bytes) {
  return lacks_memory() ? NULL : __libc_realloc(old, bytes);
}
void* aligned_alloc(size_t alignment, size_t bytes) {
  return lacks_memory() ? NULL : __libc_memalign(alignment, bytes);
}
void* mmap(void* address, size_t bytes, int protection, int flags, int fd, off_t offset) {
  return lacks_memory() ? MAP_FAILED
                        : (void*)syscall(SYS_mmap, address, bytes, protection, flags, fd, offset);
}
