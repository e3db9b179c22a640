#pragma once

#include <cstdint>

#include "tests/support/process.hpp"

namespace mpager::testing {

// The nearest descendant of `root` with this name, since a child has its parent's until it calls
// exec. Throws if there is none.
pid_t find_descendant(pid_t root, const std::string& name);

// The descendant of `root` that takes the pages of `program` out. Throws unless there is exactly
// one.
pid_t find_agent(pid_t root, pid_t program);

// False once the process has exited, even if nobody has reaped it.
bool is_alive(pid_t pid);

// By the kernel's count: Pss_Anon + Pss_Shmem of a process and all its descendants, with each
// address space counted once.
uint64_t memory_of_tree(pid_t root);

// Samples memory_of_tree until the process exits or the time is up. Sampling slows the process.
uint64_t peak_memory_of(const Process& process, std::chrono::milliseconds limit);

}  // namespace mpager::testing
