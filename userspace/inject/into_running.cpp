#include <fmt/format.h>
#include <sys/ptrace.h>

#include <set>
#include <thread>

#include "common/base/error.hpp"
#include "common/base/timeout.hpp"
#include "userspace/agent/own_calls.hpp"
#include "userspace/inject/injection.hpp"
#include "userspace/inject/shim_loader.hpp"

namespace mpager {
namespace {

constexpr std::chrono::seconds kLongestStop{5};
constexpr int kMostTries = 100;

[[noreturn]] void refuse_to_trace(pid_t thread, int error) {
  if (const pid_t tracer = read_counts(thread).tracer) {
    throw Error(fmt::format("{} (pid {}) is tracing it", read_command(tracer), tracer));
  }
  throw Error(error == EPERM ? "you have no right to trace it; try sudo" : describe_errno(error));
}

// Keeps every thread of a process stopped while it lives.
class StoppedThreads {
 public:
  StoppedThreads() = default;
  StoppedThreads(const StoppedThreads&) = delete;
  StoppedThreads& operator=(const StoppedThreads&) = delete;
  ~StoppedThreads() {
    for (const pid_t thread : stopped_) {
      Tracee(thread).release();
    }
  }

  // A thread may start another before it stops.
  void stop_all(pid_t pid) {
    Timeout timeout(kLongestStop);
    while (seize_new(pid)) {
      while (!running_.empty()) {
        if (const std::optional<TraceEvent> event = next_event(false)) {
          note(*event);
        } else if (timeout.has_run_out()) {
          throw Error(fmt::format("its thread {} is stuck in the kernel", *running_.begin()));
        } else {
          std::this_thread::sleep_for(std::chrono::microseconds(20));
        }
      }
    }
    if (!stopped_.contains(pid)) {
      throw Error("its main thread has ended");
    }
  }

  // A thread must not go on in the middle of what a jump is about to replace.
  bool is_any_within(const std::vector<protocol::CallSite>& sites) const {
    return std::ranges::any_of(stopped_, [&](pid_t thread) {
      const uint64_t at = Tracee(thread).registers().instruction();
      return std::ranges::any_of(
          sites, [at](const protocol::CallSite& site) { return site.is_inside_jump(at); });
    });
  }

  const std::set<pid_t>& all() const { return stopped_; }

 private:
  bool seize_new(pid_t pid) {
    for (const pid_t thread : threads_of(pid)) {
      if (stopped_.contains(thread)) {
        continue;
      }
      if (const int error = seize(thread); error == 0) {
        interrupt(thread);
        running_.insert(thread);
      } else if (const char state = read_stat(pid, thread).state; state != 'Z' && state != 'X') {
        refusal_ = {thread, error};
        break;
      }
    }
    // Those that were seized are first let stop, so that their calls can be restarted.
    if (running_.empty() && refusal_) {
      refuse_to_trace(refusal_->first, refusal_->second);
    }
    refusal_.reset();
    return !running_.empty();
  }

  void note(const TraceEvent& event) {
    if (event.kind == TraceEvent::Kind::kSignal) {
      pause_after_signal(event);
      return;
    }
    running_.erase(event.thread);
    if (event.kind == TraceEvent::Kind::kEnded) {
      stopped_.erase(event.thread);
      return;
    }
    stopped_.insert(event.thread);
    const Tracee thread(event.thread);
    if (arch::Registers registers = thread.registers(); registers.undo_interruption()) {
      thread.set_registers(registers);
    }
  }

  std::set<pid_t> running_;
  std::set<pid_t> stopped_;
  std::optional<std::pair<pid_t, int>> refusal_;
};

// Filters that this process has too, such as a container's, are known to do no harm.
void check_filters(pid_t thread, bool is_below_reaper) {
  constexpr char kRefusal[] = "it runs under a seccomp filter that ";
  const uint64_t count = count_seccomp_filters(thread);
  if (is_in_strict_seccomp_mode(thread)) {
    throw Error(std::string(kRefusal) + "forbids mpager's calls");
  }
  for (uint64_t index = count > count_seccomp_filters(::getpid()) ? 0 : count; index < count;
       ++index) {
    std::vector<sock_filter> filter(BPF_MAXINSNS);
    const long length = ::ptrace(PTRACE_SECCOMP_GET_FILTER, thread, index, filter.data());
    if (length < 0) {
      throw Error(std::string(kRefusal) + "only root outside a container can check");
    }
    if (!agent::leaves_room_for_shim(std::span(filter).first(length), is_below_reaper,
                                     ::access("/dev/userfaultfd", F_OK) != 0)) {
      throw Error(std::string(kRefusal) + "forbids mpager's calls");
    }
  }
}

// Has a thread do other work, and then puts it back exactly where it was.
class BorrowedThread {
 public:
  BorrowedThread(Tracee& thread, const ShimLoader& memory)
      : thread_(thread), memory_(memory), registers_(thread.registers()) {
    word_ = memory.read(word_, sequence_) ? word_ : 0;
    thread.set_dependent(true);
    blocked_ = thread.exchange_blocked_signals(UINT64_MAX);
  }

  void give_back() {
    thread_.pause();
    thread_.set_registers(registers_);
    thread_.exchange_blocked_signals(blocked_);
    // The kernel has forgotten it meanwhile, and must yet abort it.
    if (word_ != 0 && sequence_ != decltype(sequence_){}) {
      memory_.write(word_, sequence_);
    }
    thread_.set_dependent(false);
  }

 private:
  Tracee& thread_;
  const ShimLoader& memory_;
  arch::Registers registers_;
  uint64_t blocked_ = 0;
  uint64_t word_ = thread_.sequence_word();
  std::array<uint8_t, sizeof(uint64_t)> sequence_{};
};

uint64_t run_start(Tracee& thread) {
  while (true) {
    const arch::Registers now = thread.finish_next_call();
    if (const auto [mark, outcome] = now.first_arguments();
        now.call() == SYS_getpid && mark == protocol::Invitation::kEndOfStart) {
      return outcome;
    }
  }
}

void start_shim(Tracee thread, const ShimImage& image, const protocol::Invitation& invitation) {
  ShimLoader loader(thread, image);
  BorrowedThread borrowed(thread, loader);
  try {
    loader.load(invitation);
    const uint64_t outcome = run_start(thread);
    if (outcome == protocol::Invitation::kPagedAlready) {
      throw Error("another mpager has just attached to it");
    }
    if (outcome != protocol::Invitation::kStarted) {
      throw Error("its agent cannot start; it may be at a limit of processes, files or memory");
    }
  } catch (const std::exception&) {
    loader.unload();
    borrowed.give_back();
    throw;
  }
  borrowed.give_back();
}

}  // namespace

void inject_into_running(pid_t pid, const ShimImage& image, const protocol::Invitation& invitation,
                         CallSites& sites) {
  const auto all_sites = [&] { return sites.in_process(pid, 0, protocol::kAddressLimit); };
  all_sites();  // so that its files are not read while it is stopped
  for (int tries = 0; tries < kMostTries; ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(tries));
    StoppedThreads threads;
    threads.stop_all(pid);
    if (!Tracee(pid).registers().is_64_bit()) {
      throw Error("it is a 32-bit program");
    }
    for (const pid_t thread : threads.all()) {
      check_filters(thread, invitation.is_below_reaper);
    }
    if (!threads.is_any_within(all_sites())) {
      start_shim(Tracee(pid), image, invitation);
      return;
    }
  }
  throw Error("its threads never stopped in a safe place");
}

}  // namespace mpager
