// The agent is a thread in the program that does what the kernel lets no outsider do: it takes
// pages away. It has no thread-local storage and must never fault on managed memory, so its code
// calls nothing in the C library.
#pragma once

#include "userspace/shim/process.hpp"
#include "userspace/shim/system_call.hpp"

namespace mpager::shim {

// The agent's memory is its stack and then the staging area.
inline constexpr uint64_t kAgentStackBytes = 16 * kPage;
inline constexpr uint64_t kStagingBytes = kMaxParkPages * kPage;
inline constexpr uint64_t kAgentMemoryBytes = kAgentStackBytes + kStagingBytes;

struct Connection {
  long socket = -1;
  long userfault = -1;
};

int run_agent(void* process);
void move_agent(Process& process, int cpu);
// Evicted pages are lost with the pager, and would read as zeros.
[[noreturn]] void stop_without_pager();

// Says process.message, and maps process.mailbox.
bool greet_pager(Process& process, Connection& connection);
long register_range(long userfault, uint64_t address, uint64_t bytes);
// Answers the request in the mailbox, whose state is kRunning.
void park_pages(protocol::Mailbox& mailbox, long userfault, uint64_t staging);

}  // namespace mpager::shim
