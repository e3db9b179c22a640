// /proc/self/mem cannot wait for the pager, and gives EIO for a page that is not there. The shim
// then has the page brought in, and goes on.
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <string_view>

#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/interposing.hpp"

namespace mpager::shim {
namespace {

constexpr uint64_t kLowestAddress = 1 << 16;

constinit Original<ssize_t, int, void*, size_t> plain_read("read");
constinit Original<ssize_t, int, const void*, size_t> plain_write("write");
constinit Original<ssize_t, int, void*, size_t, off_t> plain_pread("pread");
constinit Original<ssize_t, int, const void*, size_t, off_t> plain_pwrite("pwrite");
// What _FORTIFY_SOURCE calls instead.
constinit Original<ssize_t, int, void*, size_t, size_t> checked_read("__read_chk");
constinit Original<ssize_t, int, void*, size_t, off_t, size_t> checked_pread("__pread_chk");

bool is_memory_file(int fd) {
  char link[32] = "/proc/self/fd/";
  std::to_chars(link + std::strlen(link), std::end(link), fd);
  char target[64];
  const long length = sys(SYS_readlink, link, target, sizeof target);
  const std::string_view path(target, std::max(length, 0L));
  return path.starts_with("/proc/") && path.ends_with("/mem");
}

// Goes on with a transfer that stopped after `result`. Returns how many bytes it has done in all.
long resume(long call, int fd, const void* buffer, size_t bytes, uint64_t address, long result) {
  size_t done = std::max(result, 0L);
  for (long more = 1; done < bytes && more > 0; done += std::max(more, 0L)) {
    const uint64_t next = address + done;
    hold(next);
    call_pager(protocol::Call::kBringIn, next, 0, call == SYS_pwrite64);
    more = sys(call, fd, number_of(buffer) + done, bytes - done, next);
    release(next);
  }
  return done > 0 ? static_cast<long>(done) : result;
}

// For the result of the C library's function, or of the system call unless that is -EPERM.
bool may_be_absent_page(long result) {
  return is_under_pager() && (result == -1 ? library_error() == EIO : result == -EIO);
}

ssize_t finish_at(long call, int fd, const void* buffer, size_t bytes, off_t offset, long result) {
  const auto address = static_cast<uint64_t>(offset);
  // The kernel copies a page's worth at a time, and a page can be evicted between two of them.
  const bool ends_at_page = result > 0 && static_cast<size_t>(result) < bytes &&
                            ((address + result) % kPage == 0 || result % kPage == 0) &&
                            is_under_pager();
  return (may_be_absent_page(result) || ends_at_page) && address >= kLowestAddress &&
                 !is_confined() && is_memory_file(fd)
             ? resume(call, fd, buffer, bytes, address, result)
             : result;
}

// A short transfer is usual for these, and the next one finds the page.
ssize_t finish(long call, int fd, const void* buffer, size_t bytes, long result) {
  if (!may_be_absent_page(result) || is_confined() || !is_memory_file(fd)) [[likely]] {
    return result;
  }
  result = resume(call, fd, buffer, bytes, sys(SYS_lseek, fd, 0, SEEK_CUR), result);
  sys(SYS_lseek, fd, std::max(result, 0L), SEEK_CUR);
  return result;
}

}  // namespace

long managed_transfer_at(const arch::TrappedCall& call) {
  const long* const arguments = call.arguments;
  const long result = make_call(call);
  return result == -EPERM
             ? result
             : finish_at(call.number, static_cast<int>(arguments[0]),
                         reinterpret_cast<void*>(arguments[1]), arguments[2], arguments[3], result);
}

}  // namespace mpager::shim

using namespace mpager::shim;

EXPORTED ssize_t read(int fd, void* buffer, size_t bytes) {
  return finish(SYS_pread64, fd, buffer, bytes, plain_read(fd, buffer, bytes));
}
EXPORTED ssize_t write(int fd, const void* buffer, size_t bytes) {
  return finish(SYS_pwrite64, fd, buffer, bytes, plain_write(fd, buffer, bytes));
}
EXPORTED ssize_t pread(int fd, void* buffer, size_t bytes, off_t offset) {
  return finish_at(SYS_pread64, fd, buffer, bytes, offset, plain_pread(fd, buffer, bytes, offset));
}
EXPORTED ssize_t pwrite(int fd, const void* buffer, size_t bytes, off_t offset) {
  return finish_at(SYS_pwrite64, fd, buffer, bytes, offset,
                   plain_pwrite(fd, buffer, bytes, offset));
}
EXPORTED ssize_t pread64(int fd, void* buffer, size_t bytes, off_t offset)
    __attribute__((alias("pread")));
EXPORTED ssize_t pwrite64(int fd, const void* buffer, size_t bytes, off_t offset)
    __attribute__((alias("pwrite")));

EXPORTED ssize_t __read_chk(int fd, void* buffer, size_t bytes, size_t room) {
  return finish(SYS_pread64, fd, buffer, bytes, checked_read(fd, buffer, bytes, room));
}
EXPORTED ssize_t __pread_chk(int fd, void* buffer, size_t bytes, off_t offset, size_t room) {
  return finish_at(SYS_pread64, fd, buffer, bytes, offset,
                   checked_pread(fd, buffer, bytes, offset, room));
}
EXPORTED ssize_t __pread64_chk(int fd, void* buffer, size_t bytes, off_t offset, size_t room)
    __attribute__((alias("__pread_chk")));
