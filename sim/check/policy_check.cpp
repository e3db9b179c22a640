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
struct Bulletin {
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
Bulletin* bulletin = nullptr;
mpager_policy real_ops;

class Running {
 public:
  explicit Running(const char* hook) : outer_(bulletin->running.exchange(hook)) {
    ++bulletin->hook_calls;
  }
  Running(const Running&) = delete;
  Running& operator=(const Running&) = delete;
  ~Running() { bulletin->running = outer_; }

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

[[noreturn]] void conclude(Bulletin::Outcome outcome, const char* message = "") {
  std::strncpy(bulletin->message.data(), message, bulletin->message.size() - 1);
  bulletin->outcome = outcome;
  std::fflush(nullptr);
  ::_exit(0);
}

[[noreturn]] void perform_in_child(const std::string& text, const Drill& drill) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  const rlimit no_core{};
  ::setrlimit(RLIMIT_CORE, &no_core);
  try {
    bulletin->running = kLoading;
    const PolicySpec loaded = parse_policy_spec(text);
    bulletin->running = nullptr;
    bulletin->is_live = is_live(*loaded.policy);
    if (drill.needs_live_policy && !bulletin->is_live) {
      conclude(Bulletin::Outcome::kSkipped);
    }
    drill.perform({text, with_announced_hooks(*loaded.policy), loaded.values});
    conclude(Bulletin::Outcome::kPassed);
  } catch (const InputError& error) {
    conclude(Bulletin::Outcome::kRefused, error.what());
  } catch (const std::exception& error) {
    conclude(Bulletin::Outcome::kViolated, error.what());
  }
}

std::string place(const Bulletin& news) {
  const char* const hook = news.running;
  return hook != nullptr ? fmt::format("in {}", hook) : "between hooks";
}

// Returns the child's status, or nothing after killing it for a stall.
std::optional<int> await_child(pid_t child, const Bulletin& news) {
  uint64_t calls_seen = 0;
  std::chrono::milliseconds quiet_for{0};
  int status = 0;
  while (::waitpid(child, &status, WNOHANG) == 0) {
    const uint64_t calls = news.hook_calls;
    quiet_for = std::exchange(calls_seen, calls) == calls ? quiet_for + kPollInterval : 0ms;
    const bool is_urgent = news.is_live && news.running != kRefit;
    if (quiet_for > (is_urgent ? EngineOptions().stall_limit : kLongWait)) {
      ::kill(child, SIGKILL);
      ::waitpid(child, &status, 0);
      return std::nullopt;
    }
    std::this_thread::sleep_for(kPollInterval);
  }
  return status;
}

Finding judge(const Drill& drill, const Bulletin& news, std::optional<int> status) {
  if (!status) {
    return {.drill = drill.name,
            .violation = fmt::format("it stalled {}", place(news)),
            .rule = fmt::format("A pager ejects a policy whose hook takes {} ms. Slow work belongs "
                                "in refit, which must end too.",
                                EngineOptions().stall_limit.count())};
  }
  if (news.outcome == Bulletin::Outcome::kUnfinished) {
    const std::string how = WIFSIGNALED(*status)
                                ? fmt::format("crashed ({})", ::strsignal(WTERMSIG(*status)))
                                : fmt::format("exited with status {}", WEXITSTATUS(*status));
    return {.drill = drill.name,
            .violation = fmt::format("it {} {}", how, place(news)),
            .rule = fmt::format("{} A crash ends the pager, and the program with it.", drill.rule)};
  }
  if (news.outcome == Bulletin::Outcome::kRefused) {
    throw InputError(news.message.data());
  }
  return {.drill = drill.name,
          .skipped = news.outcome == Bulletin::Outcome::kSkipped,
          .violation = news.message.data(),
          .rule = drill.rule};
}

}  // namespace

void check_policy(const std::string& spec, const std::function<void(const Finding&)>& tell) {
  const Mapping shared(sizeof(Bulletin), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
  bool has_stalled = false;
  for (const Drill& drill : drills()) {
    // Each further stall would cost seconds, and most likely say the same.
    if (has_stalled) {
      tell({.drill = drill.name, .skipped = true});
      continue;
    }
    auto* const news = new (shared.data()) Bulletin();
    std::fflush(nullptr);
    const pid_t child = ::fork();
    if (child < 0) {
      throw_errno("cannot start a process for the check");
    }
    if (child == 0) {
      bulletin = news;
      perform_in_child(spec, drill);
    }
    const std::optional<int> status = await_child(child, *news);
    has_stalled = !status;
    tell(judge(drill, *news, status));
  }
}

}  // namespace mpager::sim
