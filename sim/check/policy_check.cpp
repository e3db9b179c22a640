#include "sim/check/policy_check.hpp"

#include <fmt/format.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstring>
#include <thread>

#include "common/base/error.hpp"
#include "common/engine/engine.hpp"
#include "common/system/mapping.hpp"
#include "sim/check/drills.hpp"

namespace mpager::sim {
namespace {

using namespace std::chrono_literals;

// For refits, and for policies that do not claim to be fit for a pager.
constexpr std::chrono::milliseconds kLongWait = 30s;
constexpr std::chrono::milliseconds kPollInterval = 2ms;

// What a child tells its parent, in memory that the two share.
struct ChildState {
  enum class Outcome : uint8_t { kUnfinished, kPassed, kSkipped, kViolated, kRefused };

  std::atomic<uint64_t> hook_calls = 0;
  // A literal, and so valid in the parent too.
  std::atomic<const char*> running = nullptr;
  std::atomic<bool> is_live = false;
  Outcome outcome = Outcome::kUnfinished;
  std::array<char, 2048> message{};
};

constexpr const char* kLoading = "its start-up code";
constexpr const char* kRefit = "refit";

// The child's. An ops table has no room for a context.
ChildState* own_state = nullptr;
mpager_policy real_ops;

class Running {
 public:
  explicit Running(const char* hook) : outer_(own_state->running.exchange(hook)) {
    ++own_state->hook_calls;
  }
  Running(const Running&) = delete;
  Running& operator=(const Running&) = delete;
  ~Running() { own_state->running = outer_; }

 private:
  const char* outer_;
};

template <auto Hook>
void announce(mpager_policy& ops, const char* hook) {
  static const char* const name = hook;
  if (ops.*Hook != nullptr) {
    ops.*Hook = [](auto... arguments) {
      const Running running(name);
      return (real_ops.*Hook)(arguments...);
    };
  }
}

PolicyHandle with_announced_hooks(const mpager_policy& policy) {
  real_ops = policy;
  auto ops = std::make_shared<mpager_policy>(policy);
  announce<&mpager_policy::init>(*ops, "init");
  announce<&mpager_policy::destroy>(*ops, "destroy");
  announce<&mpager_policy::admit>(*ops, "admit");
  announce<&mpager_policy::evict>(*ops, "evict");
  announce<&mpager_policy::remove>(*ops, "remove");
  announce<&mpager_policy::access>(*ops, "access");
  announce<&mpager_policy::park>(*ops, "park");
  announce<&mpager_policy::restore>(*ops, "restore");
  announce<&mpager_policy::resize>(*ops, "resize");
  announce<&mpager_policy::prefetch>(*ops, "prefetch");
  announce<&mpager_policy::report>(*ops, "report");
  announce<&mpager_policy::snapshot>(*ops, "snapshot");
  announce<&mpager_policy::refit>(*ops, kRefit);
  announce<&mpager_policy::free_table>(*ops, "free_table");
  announce<&mpager_policy::adopt>(*ops, "adopt");
  return ops;
}

[[noreturn]] void conclude(ChildState::Outcome outcome, const char* message = "") {
  std::strncpy(own_state->message.data(), message, own_state->message.size() - 1);
  own_state->outcome = outcome;
  std::fflush(nullptr);
  ::_exit(0);
}

[[noreturn]] void perform_in_child(const std::string& text, const Drill& drill) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  const rlimit no_core{};
  ::setrlimit(RLIMIT_CORE, &no_core);
  try {
    own_state->running = kLoading;
    const PolicySpec loaded = parse_policy_spec(text);
    own_state->running = nullptr;
    own_state->is_live = is_live(*loaded.policy);
    if (drill.needs_live_policy && !own_state->is_live) {
      conclude(ChildState::Outcome::kSkipped);
    }
    drill.perform({text, with_announced_hooks(*loaded.policy), loaded.values});
    conclude(ChildState::Outcome::kPassed);
  } catch (const InputError& error) {
    conclude(ChildState::Outcome::kRefused, error.what());
  } catch (const std::exception& error) {
    conclude(ChildState::Outcome::kViolated, error.what());
  }
}

std::string place(const ChildState& state) {
  const char* const hook = state.running;
  return hook != nullptr ? fmt::format("in {}", hook) : "between hooks";
}

// Returns the child's status, or nothing after killing it for a stall.
std::optional<int> await_child(pid_t child, const ChildState& state) {
  uint64_t calls_seen = 0;
  std::chrono::milliseconds quiet_for{0};
  int status = 0;
  while (::waitpid(child, &status, WNOHANG) == 0) {
    const uint64_t calls = state.hook_calls;
    quiet_for = std::exchange(calls_seen, calls) == calls ? quiet_for + kPollInterval : 0ms;
    const bool is_urgent = state.is_live && state.running != kRefit;
    if (quiet_for > (is_urgent ? EngineOptions().stall_limit : kLongWait)) {
      ::kill(child, SIGKILL);
      ::waitpid(child, &status, 0);
      return std::nullopt;
    }
    std::this_thread::sleep_for(kPollInterval);
  }
  return status;
}

Finding judge(const Drill& drill, const ChildState& state, std::optional<int> status) {
  if (!status) {
    return {.drill = drill.name,
            .violation = fmt::format("it stalled {}", place(state)),
            .rule = fmt::format("A pager ejects a policy whose hook takes {} ms. Slow work belongs "
                                "in refit, which must end too.",
                                EngineOptions().stall_limit.count())};
  }
  if (state.outcome == ChildState::Outcome::kUnfinished) {
    const std::string how = WIFSIGNALED(*status)
                                ? fmt::format("crashed ({})", ::strsignal(WTERMSIG(*status)))
                                : fmt::format("exited with status {}", WEXITSTATUS(*status));
    return {.drill = drill.name,
            .violation = fmt::format("it {} {}", how, place(state)),
            .rule = fmt::format("{} A crash ends the pager, and the program with it.", drill.rule)};
  }
  if (state.outcome == ChildState::Outcome::kRefused) {
    throw InputError(state.message.data());
  }
  return {.drill = drill.name,
          .skipped = state.outcome == ChildState::Outcome::kSkipped,
          .violation = state.message.data(),
          .rule = drill.rule};
}

}  // namespace

void check_policy(const std::string& spec, const std::function<void(const Finding&)>& tell) {
  const Mapping shared(sizeof(ChildState), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
  bool has_stalled = false;
  for (const Drill& drill : drills()) {
    // Each further stall would cost seconds, and most likely say the same.
    if (has_stalled) {
      tell({.drill = drill.name, .skipped = true});
      continue;
    }
    auto* const state = new (shared.data()) ChildState();
    std::fflush(nullptr);
    const pid_t child = ::fork();
    if (child < 0) {
      throw_errno("cannot start a process for the check");
    }
    if (child == 0) {
      own_state = state;
      perform_in_child(spec, drill);
    }
    const std::optional<int> status = await_child(child, *state);
    has_stalled = !status;
    tell(judge(drill, *state, status));
  }
}

}  // namespace mpager::sim
