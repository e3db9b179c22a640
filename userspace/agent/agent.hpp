// The agent does what the kernel lets no outsider do: it takes pages away. It is a process of its
// own that shares only the program's memory, so the program has no thread more, and its signals,
// limits and filters pass the agent by.
//
// It has no thread-local storage and must never fault on managed memory, so its code calls nothing
// in the C library.
#pragma once

#include <linux/seccomp.h>
#include <sched.h>

#include "userspace/os/arch/system_call.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager::agent {

using namespace raw;

// One process's agent. It starts as zeros, and must lie in memory that the pager does not manage.
struct Agent {
  // Filled in before `start`.
  const char* socket_name;
  const char* secret;
  uint64_t private_pages;
  long pid;        // the program's
  uint64_t token;  // of its space, or 0 for a new program

  std::atomic<protocol::Mailbox*> mailbox;  // it outlasts each agent
  const protocol::RunPage* run;
  // Where an earlier pager's two were. A thread may still be looking there.
  uint64_t old_mailbox;
  uint64_t old_run;
  long child;         // its pid, if it is the program's own child
  bool lacks_device;  // /dev/userfaultfd, so it needed the system call

  // Private to this folder.
  uint64_t memory;
  std::atomic<uint32_t> steps_left;  // of its start; the kernel clears it too, if the agent ends
  std::atomic<uint32_t> must_forbid_code;
  long userfault;
  long program;  // a pidfd
  long lifeline;
  long memory_file;
  uint64_t cpu_seconds;  // its hard limit
  uint64_t generation;
};

struct StartOptions {
  bool stays_child;  // since an orphan would go to a process of the program's
  bool may_have_unshared_pids;
};

// For a thread of the program, with all signals blocked. The first returns once the agent has met
// the pager or ended, and the second then says whether it is serving.
void start(Agent& agent, StartOptions options);
bool finish_start(Agent& agent);
// After a start that failed.
void unmap_memory(const Agent& agent);
// For a program whose own filter is about to forbid making memory executable.
void forbid_code(Agent& agent);

// The agent's memory is its stacks and then the staging area.
inline constexpr uint64_t kAgentStackBytes = 4 * kPage;
inline constexpr uint64_t kAgentStacks = 4;  // for two threads, and for the two that succeed them
inline constexpr uint64_t kStagingBytes = kMaxParkPages * kPage;
inline constexpr uint64_t kAgentMemoryBytes = kAgentStacks * kAgentStackBytes + kStagingBytes;
// The most that it has open at once.
inline constexpr uint64_t kAgentDescriptors = 8;
inline constexpr uint32_t kWatcherFlags = CLONE_VM | CLONE_FILES | CLONE_THREAD | CLONE_SIGHAND;
inline constexpr uint32_t kSuccessorFlags =
    CLONE_VM | CLONE_FILES | CLONE_PARENT | CLONE_CHILD_CLEARTID;
// Without the second flag, some kernels would slow the agent down against speculation.
inline constexpr uint32_t kAgentFilterFlags =
    SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_SPEC_ALLOW;
// With no exit signal, only a wait for clones sees the task.
inline constexpr uint32_t kHiddenTask = CLONE_VM | CLONE_FILES | CLONE_UNTRACED;

inline uint64_t top_of_stack(const Agent& agent, uint64_t number) {
  return agent.memory + (number % kAgentStacks + 1) * kAgentStackBytes;
}
inline uint64_t staging_of(const Agent& agent) {
  return agent.memory + kAgentStacks * kAgentStackBytes;
}

// The rest runs in the agent's own process.
int run_agent(void* argument);
// Maps the mailbox if need be, and fills in the descriptors.
bool connect_to_pager(Agent& agent);
// The program can write to the agent's stack, so the agent may do nothing but its job.
bool enter_sandbox(const Agent& agent);
void forbid_executable_staging();
// Answers the request in the mailbox, whose state is kRunning.
void park_pages(const Agent& agent);

}  // namespace mpager::agent
