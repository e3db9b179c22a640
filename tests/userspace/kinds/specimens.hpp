// The programs of tests/workloads/kinds, which take the same actions and say the same things.
#pragma once

#include <algorithm>

#include "tests/userspace/run/case_checks.hpp"

namespace mpager::testing {

using Kinds = std::vector<std::string>;

// For a specimen's usual heap. That store is the quickest for memory that is swept.
inline const CommandLine kQuarterHeap{"--memory", "4M", "--store", "file", "--no-direct"};
inline const CommandLine kStrictQuarterHeap = kQuarterHeap + CommandLine{"--strict"};

inline std::string specimen(const std::string& kind) { return workload("kinds/" + kind); }

// If one is missing, the test counts as skipped, but goes on with the others.
inline Kinds built_kinds(const Kinds& left_out = {}) {
  Kinds kinds;
  for (const std::string kind : {"dynamic-glibc", "static-glibc", "static-pie", "static-musl",
                                 "dynamic-musl", "go", "cgo", "rust"}) {
    if (!std::filesystem::exists(specimen(kind))) {
      skip("the toolchain for " + kind + " is not installed");
    } else if (std::ranges::count(left_out, kind) == 0) {
      kinds.push_back(kind);
    }
  }
  return kinds;
}

// In a subcase of the kind's name, which `-sc=NAME` picks.
inline void for_each_specimen(const std::function<void(const std::string& program)>& check,
                              const Kinds& left_out = {}) {
  for (const std::string& kind : built_kinds(left_out)) {
    SUBCASE(kind.c_str()) { check(specimen(kind)); }
  }
}

inline std::string repeated(const std::string& text, size_t times) {
  std::string all;
  for (size_t done = 0; done < times; ++done) {
    all += text;
  }
  return all;
}

// The command fills that many heaps. Each stays in RAM natively, and is paged under mpager.
inline void check_heaps_are_paged(const CommandLine& command, size_t heaps, size_t verdicts = 1) {
  const std::string ending = repeated("verified\n", verdicts);
  const Outcome native = Process(command).finish(kCaseLimit);
  check_verified(native);
  CHECK(native.out == repeated("resident\n", heaps) + ending);
  NEEDS_PAGING();
  PagedProcess paged(kStrictQuarterHeap, command);
  const Outcome outcome = paged->finish(kCaseLimit);
  check_verified(outcome);
  CHECK(outcome.out == repeated("paged\n", heaps) + ending);
  check_really_paged(paged.stats());
}

}  // namespace mpager::testing
