#pragma once

#include "common/system/mapping.hpp"
#include "common/system/unique_fd.hpp"
#include "tests/faults/plan.h"
#include "tests/support/process.hpp"

namespace mpager::testing {

// The test's side of injector.c.
class Injection {
 public:
  Injection();

  // Goes before a command, to put it under the injector.
  CommandLine prefix() const;
  // Once, before the command starts or while it runs.
  void arm(fault_kind kind, uint64_t after, uint64_t count) const;
  void release_held_read() const;

  uint64_t calls_seen() const { return __atomic_load_n(&plan().seen, __ATOMIC_ACQUIRE); }
  uint64_t in_calls() const { return __atomic_load_n(&plan().injected_in_calls, __ATOMIC_ACQUIRE); }
  uint64_t in_rings() const { return __atomic_load_n(&plan().injected_in_rings, __ATOMIC_ACQUIRE); }
  uint64_t nocow_files() const { return __atomic_load_n(&plan().nocow_files, __ATOMIC_ACQUIRE); }

 private:
  fault_plan& plan() const { return *reinterpret_cast<fault_plan*>(shared_.data()); }

  ScratchDir folder_;
  Mapping shared_;
  UniqueFd gate_;
};

// Of the program in a trial. Static musl cannot load the library, so its trials are all under
// `run`.
enum class Libc { kGlibc, kStaticMusl };

// Runs seeded trials from `first_seed` on, until that many failures have been injected, and checks
// each outcome. Returns a line that counts them.
std::string inject_failures(uint64_t first_seed, uint64_t failures, Libc libc);

// One seed for each pair of a subject and a mishap, so that this many in a row try them all.
uint64_t seeds_in_a_cycle(Libc libc);

}  // namespace mpager::testing
