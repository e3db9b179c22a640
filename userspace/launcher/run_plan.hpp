// A run is up to six processes besides the program:
//
//   mpager (front)     what the user started: passes signals on, prints, and exits with the program
//     mpager-super     keeps every userfaultfd open, and kills the tree if the pager fails
//       mpager-pager   serves faults; it shares the supervisor's descriptor table
//       the program
//       signal-witness (two) tell the front which signals have reached the program without it
//   mpager-broker      stays root when the others become the user, to enable userfaultfds
//
// When the last descriptor of a userfaultfd closes, evicted pages read as zeros. So that none of
// ours can take the descriptors with it, the supervisor and the pager share them, and leave the
// program's process group.
//
// `mpager attach` has the same front, supervisor and pager, but the program is not below them.
#pragma once

#include <array>
#include <atomic>
#include <csignal>

#include "userspace/control/run_folder.hpp"
#include "userspace/launcher/privilege.hpp"
#include "userspace/launcher/resource_limits.hpp"
#include "userspace/launcher/shim_library.hpp"
#include "userspace/launcher/signals/signal_witness.hpp"
#include "userspace/launcher/target.hpp"
#include "userspace/process/server/agent_server.hpp"

namespace mpager {

struct RunOptions {
  PagerOptions pager;
  StoreOptions store;
  double slowdown = 0;  // with one, the pager's budget is a ceiling
  uint64_t floor_bytes = 0;
  std::string name;
  std::string user;
  std::string stats_path;
  bool is_quiet = false;
  bool is_strict = false;
  std::vector<std::string> command;
};

// Memory that the processes share, so that one can say why it ended.
struct SharedStatus {
  // The first failure stands.
  void post_failure(std::string_view reason) {
    if (!has_failed.exchange(true)) {
      reason.copy(failure.data(), failure.size() - 1);
    }
  }

  std::atomic<bool> has_failed;
  std::array<char, 2048> failure;
  std::atomic<bool> has_started;
  std::atomic<bool> is_detached;  // no process needs the pager any more, so none may be killed
  std::atomic<bool> exec_failed;
  std::atomic<bool> has_unread_stop;  // so that reports of stops cannot fill the socket
  std::atomic<bool> front_is_stopped;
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
  SharedStatus& shared;
  InheritedSignals signals;
  const SavedLimits& limits;  // which the program must start with
  pid_t front;
  std::unique_ptr<Store> store;
  AgentAddress agents;
  ControlAddress control;  // made by the supervisor, so that a killed front leaves none behind
  MessageSocket supervisor_to_front;
  MessageSocket pager_to_front;
  PerWitness<MessageSocket> witness_to_front;
  PerWitness<pid_t> witnesses{};
  Target* target = nullptr;  // of `mpager attach`
};

// What the supervisor tells the front of the program. The front hangs up when it has the
// statistics. That of `mpager attach` hears only of the end, and stops writing to the pager's
// socket to ask for a detachment.
struct ProgramEvent {
  enum class Kind { kForked, kStopped, kEnded };

  Kind kind;
  pid_t pid = 0;   // once forked, with a pidfd
  int status = 0;  // of its exit, or the signal that stopped it
  bool has_daemons = false;
};

}  // namespace mpager
