// A run is four processes besides the program:
//
//   mpager (front)     what the user started: passes signals on, prints, and exits with the program
//     mpager-super     keeps every userfaultfd open, and kills the tree if the pager fails
//       mpager-pager   serves faults; it shares the supervisor's descriptor table
//       the program
//     mpager-witness   tells the front which signals were sent to the whole process group
//
// When the last descriptor of a userfaultfd closes, evicted pages read as zeros. So that none of
// ours can take the descriptors with it, the supervisor and the pager share them, and leave the
// program's process group.
#pragma once

#include <sys/resource.h>

#include <array>
#include <atomic>
#include <csignal>

#include "userspace/control/run_folder.hpp"
#include "userspace/launcher/agent_server.hpp"
#include "userspace/launcher/shim_library.hpp"

namespace mpager {

struct RunOptions {
  PagerOptions pager;
  StoreOptions store;
  std::string name;
  std::string user;
  std::string stats_path;
  bool is_quiet = false;
  bool is_strict = false;
  std::vector<std::string> command;
};

// Memory that the processes share, so that one can say why it ended.
struct Noticeboard {
  // The first failure stands.
  void post_failure(std::string_view reason) {
    if (!has_failed.exchange(true)) {
      reason.copy(failure.data(), failure.size() - 1);
    }
  }

  std::atomic<bool> has_failed;
  std::array<char, 2048> failure;
  std::atomic<bool> has_started;
  std::atomic<bool> exec_failed;
};

// The signal state that the program must start with.
struct InheritedSignals {
  sigset_t mask;
  struct sigaction on_child;
};

// What the front prepares for the others.
struct RunPlan {
  const RunOptions& options;
  const Privilege& privilege;
  const ShimLibrary& shim;
  Noticeboard& board;
  InheritedSignals signals;
  rlimit nice_limit;  // which the program must start with
  pid_t front;
  std::unique_ptr<StoreFile> store;  // none if the store is compressed
  AgentAddress agents;
  ControlAddress control;  // made by the supervisor, so that a killed front leaves none behind
  MessageSocket supervisor_to_front;
  MessageSocket pager_to_front;
};

struct PassedSignal {
  int number;
  bool was_sent_to_group;
};

// The supervisor says this once. The front sends it signals to pass on, and hangs
// up when it has the statistics.
struct Ending {
  int status;
  bool has_daemons;
};

}  // namespace mpager
