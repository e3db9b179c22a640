#include "userspace/region/losses.hpp"

#include <cstdio>
#include <cstdlib>

#include "common/base/signals.hpp"
#include "userspace/region/directory.hpp"

namespace mpager::losses {
namespace {

constexpr int kLossStatus = 125;  // as for every failure of mpager's own

std::atomic<int> unheeded = 0;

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
void fail_if_lost(int status, void* /*argument*/) {
  if (unheeded > 0 && (status & 0xff) == 0) {
    std::exit(kLossStatus);
  }
}

// This runs after all of the program's exit handlers and destructors, which one from atexit would
// not. The handler that it adds runs after those of the other libraries too.
[[gnu::destructor]] void sync_at_exit() {
  sync_all();
  if (::on_exit(fail_if_lost, nullptr) != 0) {
    fail_if_lost(0, nullptr);
  }
}

void sync_at_quick_exit() {
  sync_all();
  if (unheeded > 0) {
    std::quick_exit(kLossStatus);
  }
}

// Early, since the first handler to be added is the last to run.
[[gnu::constructor]] void add_handlers() {
  std::at_quick_exit(sync_at_quick_exit);
  ::pthread_atfork(nullptr, nullptr, [] { unheeded = 0; });
}

}  // namespace

std::exception_ptr sync_for_last_time(Region& region) {
  try {
    region.sync();
    return nullptr;
  } catch (const std::exception& error) {
    if (region.file() == nullptr || !region.is_writable()) {
      return nullptr;
    }
    ++unheeded;
    // Not through the stream, which another thread may have locked.
    ::dprintf(STDERR_FILENO, "mpager: changes to %s were lost: %s\n", region.file()->path().c_str(),
              error.what());
    return std::current_exception();
  }
}

void take_on(int count) {
  // The child of a fork starts at 0.
  for (int before = unheeded;
       !unheeded.compare_exchange_weak(before, std::max(0, before - count));) {
  }
}

}  // namespace mpager::losses
