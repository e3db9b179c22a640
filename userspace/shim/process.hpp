// The shim's state. It may be used before the program's start-up has ended, from inside malloc and
// from signal handlers, so nothing in the shim allocates.
#pragma once

#include <atomic>
#include <cstdint>

#include "userspace/shim/protocol.hpp"

// The C library's clone, which the shim's own hides.
extern "C" __attribute__((visibility("default"))) int __clone(int (*body)(void*), void* stack,
                                                              int flags, void* argument, ...);

namespace mpager::shim {

enum class Link : uint32_t { kUntried, kAttached, kUnmanaged };
enum class Errand : uint32_t { kAttach, kWatch, kNotify, kStop };
enum class ErrandState : uint32_t { kDone, kPosted, kAwaited };

// It lives in a page that fork wipes, so a child starts unlocked and without an agent, however it
// was forked.
struct Process {
  std::atomic<uint32_t> change_lock;
  Link link;
  long pid;
  protocol::Mailbox* mailbox;
  uint64_t agent_memory;
  std::atomic<int32_t> agent_tid;  // the kernel clears it when the agent ends
  std::atomic<int32_t> agent_cpu;

  // The holder of the change lock sends the agent on one errand at a time.
  std::atomic<ErrandState> errand_state;
  Errand errand;
  protocol::Message message;
  long result;
};

// What a forked child keeps.
struct Heritage {
  Process* process;
  // The pager fills this page with a number that names the address space. Fork wipes it.
  uint64_t token_page;
  bool has_token;
  // All advice about fork lies within these addresses.
  uint64_t advised_start;
  uint64_t advised_end;
  char socket_name[protocol::kNameLength];
  char secret[protocol::kNameLength];
};

extern Heritage heritage;

// Held around whatever changes the memory map, so that the pager learns of changes in the order in
// which they happened. It blocks signals, because their handlers may map memory too.
class ChangeLock {
 public:
  ChangeLock();
  ChangeLock(const ChangeLock&) = delete;
  ChangeLock& operator=(const ChangeLock&) = delete;
  ~ChangeLock();

  // For a child of clone, which never reaches the destructor.
  void restore_signals() const;

 private:
  uint64_t signal_mask_ = 0;
};

// The rest needs the change lock.

// Starts the agent if it has not been tried. False if this process runs unmanaged.
bool attach();
// Stops the agent until the next attach. Evicted pages are still served meanwhile.
void detach();
// Puts private anonymous memory under the pager.
bool watch(uint64_t address, uint64_t bytes);
// Comes before a call that may take managed memory away from these addresses.
void announce_unmapping(uint64_t address, uint64_t bytes);
// Returns once the pager has acted on it.
void notify(protocol::Kind kind, uint64_t address, uint64_t bytes, uint64_t value = 0);

}  // namespace mpager::shim
