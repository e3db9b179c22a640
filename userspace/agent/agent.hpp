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
#include "userspace/shim/process.hpp"

namespace mpager::shim {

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

inline uint64_t top_of_stack(const Process& process, uint64_t number) {
  return process.agent_memory + (number % kAgentStacks + 1) * kAgentStackBytes;
}
inline uint64_t staging_of(const Process& process) {
  return process.agent_memory + kAgentStacks * kAgentStackBytes;
}

int run_agent(void* process);

// Evicted pages are lost with the pager, and would read as zeros.
[[noreturn]] void stop_without_pager();

// Maps process.mailbox if need be, and fills in the descriptors.
bool greet_pager(Process& process);
// The program can write to the agent's stack, so the agent may do nothing but its job.
bool confine(const Process& process);
// For a program whose own filter forbids making memory executable.
void forbid_executable_staging();
// Answers the request in the mailbox, whose state is kRunning.
void park_pages(const Process& process);

}  // namespace mpager::shim
