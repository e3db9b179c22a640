// The shim's state. It may be used before the program's start-up has ended, from inside malloc and
// from signal handlers, so nothing in the shim allocates.
//
// The program may have a seccomp filter that kills it for any call but its own. So the hooks of the
// memory calls make no other, and all else first asks `is_confined`.
#pragma once

#include "userspace/agent/agent.hpp"

namespace mpager::shim {

using namespace raw;

enum class Link : uint32_t { kUntried, kStarting, kAttached, kUnmanaged };

inline constexpr int kSpareStacks = 16;
// A smaller one is not worth a call at every start of a program or a library.
inline constexpr uint64_t kLeastStaticArrayBytes = 64 * kPage;

// It lives in a page that fork wipes, so a child starts unlocked and without an agent, however it
// was forked.
struct Process {
  std::atomic<uint32_t> change_lock;
  std::atomic<uint32_t> has_waiters;
  std::atomic<Link> link;
  std::atomic<uint64_t> unmanaged_bytes;
  std::atomic<long> last_user;  // one more than the id that a thread last changed to
  std::atomic<uint64_t> end_of_last_library;
  std::atomic<bool> is_redirecting;
  std::atomic<uint32_t> spare_stack_claims[kSpareStacks];
  agent::Agent agent;
};

// What a forked child keeps.
struct Inherited {
  Process* process;
  uint64_t private_pages;
  const protocol::RunPage* run;  // null until the process has a space
  uint64_t pager;                // its pid, or 0 in another PID namespace
  bool can_read_thread_base;
  bool has_go;
  bool is_latecomer;  // the program was running before the pager came
  // Some filter may kill the process for a call that the shim or an agent would make.
  bool is_confined;
  // Orphans go to a process of the program's, which would see an agent among its children.
  bool is_below_reaper;
  bool lacks_device;       // /dev/userfaultfd, so that agents need the system call
  uint64_t known_filters;  // a thread with no more than so many is not confined
  char socket_name[protocol::kNameLength];
  char secret[protocol::kNameLength];
};

extern Inherited inherited;

inline agent::Agent& own_agent() { return inherited.process->agent; }
inline bool is_under_pager() { return inherited.run != nullptr && inherited.run->is_detached == 0; }
// Null if this process has never had an agent, or has been detached.
inline protocol::Mailbox* own_mailbox() {
  return is_under_pager() ? own_agent().mailbox.load() : nullptr;
}

// Held around whatever may take memory away from an address, and around fork, so that the pager
// learns of these in the order in which they happened. The pager copes without, as it must for raw
// calls. So a signal handler goes ahead of the thread that it interrupted, and a waiter takes the
// lock from a thread that has kept it for long.
class ChangeLock {
 public:
  explicit ChangeLock(uint64_t moved_address = 0);
  ChangeLock(const ChangeLock&) = delete;
  ChangeLock& operator=(const ChangeLock&) = delete;
  ~ChangeLock();

 private:
  bool is_nested_ = false;
};

// Returns the pager's answer, or 0 if this process has never had an agent. It makes no system call.
uint64_t call_pager(protocol::Call call, uint64_t address = 0, uint64_t bytes = 0,
                    uint64_t flag = 0);

// Starts the agent if it has not been tried. False if this process has none. `meanwhile` runs as
// soon as the pager can be called.
bool attach(void (*meanwhile)() = nullptr);
// Readies a running process for a pager, whatever it has been through. False if it cannot.
bool start_afresh();
// For calls that the child of a raw fork needs too, which starts with no agent.
inline uint64_t attach_and_call(protocol::Call call, uint64_t address = 0, uint64_t bytes = 0,
                                uint64_t flag = 0) {
  attach();
  return call_pager(call, address, bytes, flag);
}
// Ends the agent, and returns whether there was one to recall. Evicted pages are still served.
bool dismiss_agent(bool is_memory_ending = false);
void recall_agent();
// Whether a filter may forbid the shim's own calls. This also finds those that raw calls installed.
bool is_confined();
// The same, leaving out filters that only other threads have.
bool is_thread_confined();
// The calling thread's. Only for a process under the pager.
uint64_t count_filters();
// Tells the pager that memory is out of its reach. It makes no system call.
void report_escape();
// Puts new private anonymous memory under the pager.
void watch(uint64_t address, uint64_t bytes, bool is_accessible);
// Or lists it as young, if the pager allows that much, and returns whether it did.
bool leave_young(uint64_t address, uint64_t bytes, bool is_heap);
// Has the pager adopt all young memory, if any lies in the range.
void end_youth(uint64_t address = 0, uint64_t bytes = protocol::kAddressLimit,
               bool only_if_much = false);
// For a new mapping. Whatever is listed there has been unmapped by a raw call.
void forget_stale_youth(uint64_t address, uint64_t bytes);
// For a mapping that is about to be unmapped under the change lock. False unless it is listed
// whole.
bool forget_if_young(uint64_t address, uint64_t bytes);

// A held page is not taken away or write-protected, though it may be so already.
void hold(uint64_t address);
void release(uint64_t address);
// Keeps the page mapped for as long as it lives.
void pin_page(uint64_t address);
// Does so for the process's life, for what the kernel writes when its first thread ends.
void hold_thread_block(uint64_t block);
// The word that the kernel clears when this thread ends, or 0.
uint64_t own_exit_word();

}  // namespace mpager::shim
