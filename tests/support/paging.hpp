#pragma once

#include <cstdint>
#include <map>
#include <optional>

#include "tests/support/process.hpp"

namespace mpager::testing {

// What `mpager doctor` objects to; empty if `run` can work.
const std::string& obstacle_to_paging();

// The policies that `run` accepts, by `mpager policies`.
std::vector<std::string> live_policies();

// One of the programs in tests/workloads.
std::string workload(const std::string& name);

// Writes the input of one of tests/workloads/programs into the folder, and returns its command;
// nothing if it is not installed. `scale` is the size in percent of the benchmark's.
std::optional<CommandLine> prepare_program(const std::string& name, unsigned scale,
                                           const ScratchDir& folder);

CommandLine operator+(CommandLine first, const CommandLine& second);

// `mpager run OPTIONS -- COMMAND`
CommandLine under_pager(const CommandLine& options, const CommandLine& command);

// The object that `--stats` writes and `ctl status --json` prints.
class Stats {
 public:
  explicit Stats(const std::string& json);

  // Such as "evictions" or "latency_ns/p50". Throws unless it is there, and a number from 0 up.
  uint64_t operator[](const std::string& key) const;
  const std::string& policy() const { return policy_; }
  const std::string& json() const { return json_; }

 private:
  std::string json_;
  std::string policy_;
  std::map<std::string, uint64_t> numbers_;
};

// A command under `mpager run --quiet`, with its statistics kept.
class PagedProcess {
 public:
  PagedProcess(const CommandLine& options, const CommandLine& command);

  Process* operator->() { return &process_; }
  const Process& operator*() const { return process_; }
  // Once it has finished.
  Stats stats() const { return Stats(read_file(folder_ / "stats")); }

 private:
  ScratchDir folder_;
  Process process_;
};

// The command of the `steady` workload, which runs until it is released.
class SteadyWorkload {
 public:
  CommandLine command(unsigned mebibytes, unsigned threads) const;
  void release() const { write_file(folder_ / "stop", ""); }

 private:
  ScratchDir folder_;
};

}  // namespace mpager::testing
