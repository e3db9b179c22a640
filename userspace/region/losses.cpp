#include "userspace/region/losses.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <syslog.h>

#include <cstdlib>

#include "common/system/output_file.hpp"
#include "common/system/signals.hpp"
#include "userspace/region/directory.hpp"

namespace mpager::losses {
namespace {

constexpr int kLossStatus = 125;  // as for every failure of mpager's own

std::atomic<int> unacknowledged = 0;
struct stat first_standard_error;

// Once a program has closed it, the number may go to a file of data: the program's, or one of ours,
// which close on exec.
bool has_standard_error() {
  struct stat now {};
  if (::fstat(STDERR_FILENO, &now) != 0) {
    return false;
  }
  const bool is_first =
      now.st_dev == first_standard_error.st_dev && now.st_ino == first_standard_error.st_ino;
  const bool is_edited_in_place =
      (S_ISREG(now.st_mode) || S_ISBLK(now.st_mode)) &&
      (::fcntl(STDERR_FILENO, F_GETFL) & (O_ACCMODE | O_APPEND)) == O_RDWR;
  return is_first || (!is_edited_in_place && ::fcntl(STDERR_FILENO, F_GETFD) == 0);
}

// Changes to a file that was mapped with mmap would outlive the process too.
void sync_all() {
  const NoCancellation uninterrupted;
  const BlockedSignals blocked;
  directory::for_each([](Region& region) {
    if (region.file() != nullptr) {
      sync_for_last_time(region);
    }
  });
}

// glibc lets a handler exit again, and goes on with the remaining handlers and the streams.
void sync_at_exit(int status, void* /*argument*/) {
  sync_all();
  if (unacknowledged > 0 && (status & 0xff) == 0) {
    std::exit(kLossStatus);
  }
}

// A handler that is added this late runs after those of the program, and after the destructors of
// every library, any of which may still write to a region.
[[gnu::destructor]] void add_last_handler() {
  if (::on_exit(sync_at_exit, nullptr) != 0) {
    sync_at_exit(0, nullptr);
  }
}

void sync_at_quick_exit() {
  sync_all();
  if (unacknowledged > 0) {
    std::quick_exit(kLossStatus);
  }
}

// Early, since the first handler to be added is the last to run.
[[gnu::constructor]] void add_handlers() {
  ::fstat(STDERR_FILENO, &first_standard_error);
  std::at_quick_exit(sync_at_quick_exit);
  ::pthread_atfork(nullptr, nullptr, [] { unacknowledged = 0; });
}

}  // namespace

void report(const std::string& sentence) {
  const std::string message = "mpager: " + sentence + "\n";
  // Not through the stream, which another thread may have locked.
  if (!has_standard_error() || !write_all(STDERR_FILENO, message)) {
    ::syslog(LOG_USER | LOG_ERR, "%s", message.c_str());
  }
}

std::exception_ptr sync_for_last_time(Region& region) {
  try {
    region.sync();
    return nullptr;
  } catch (const std::exception& error) {
    if (region.file() == nullptr || !region.is_writable()) {
      return nullptr;
    }
    ++unacknowledged;
    report("changes to " + region.file()->path() + " were lost: " + error.what());
    return std::current_exception();
  }
}

void acknowledge(int count) {
  // The child of a fork starts at 0.
  for (int before = unacknowledged;
       !unacknowledged.compare_exchange_weak(before, std::max(0, before - count));) {
  }
}

}  // namespace mpager::losses
