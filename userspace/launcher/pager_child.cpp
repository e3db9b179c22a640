#include "userspace/launcher/pager_child.hpp"

#include <fmt/format.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <cstring>
#include <thread>

#include "common/base/timeout.hpp"
#include "common/system/pending_signals.hpp"
#include "userspace/launcher/descriptors.hpp"
#include "userspace/launcher/pager_process.hpp"
#include "userspace/launcher/signals/crash_signals.hpp"

namespace mpager {
namespace {

constexpr std::chrono::seconds kShutdownTimeout{10};
constexpr std::chrono::milliseconds kLongestPauseForMemory{1000};
// Any address serves that a process may use.
constexpr uint64_t kProbedAddress = uint64_t{1} << 30;

// One that was never enabled has no memory either.
bool has_memory(const Userfault& faults) {
  const int error = faults.unprotect(kProbedAddress, kPageBytes);
  return error != ESRCH && error != EINVAL;
}

}  // namespace

// With an exit signal other than SIGCHLD the pager is invisible to a plain waitpid, which so tells
// when the program's last descendant is gone.
void PagerChild::start() {
  supervisors_descriptors_ = open_descriptors();
  std::erase(supervisors_descriptors_, plan_.control.listener.fd());
  pid_ = static_cast<pid_t>(::syscall(SYS_clone, CLONE_FILES | SIGUSR1, 0, 0, 0, 0));
  if (pid_ < 0) {
    pid_ = 0;
    throw_errno("cannot start the pager");
  }
  if (pid_ == 0) {
    ::setpgid(0, 0);
    ignore_sent_crash_signals();
    run_pager_process(plan_, lifeline_.second);
  }
}

bool PagerChild::has_ended() const {
  siginfo_t ending{};
  ::waitid(P_PID, pid_, &ending, WEXITED | WNOHANG | WNOWAIT | __WALL);
  return ending.si_pid != 0;
}

std::string PagerChild::explain_death() {
  const bool is_out_of_time = has_used_up_cpu_time(pid_);
  int status = 0;
  ::waitpid(std::exchange(pid_, 0), &status, __WALL);
  if (is_out_of_time) {
    return fmt::format("the pager {}", kOutOfCpuTime);
  }
  if (!WIFSIGNALED(status)) {
    return fmt::format("the pager exited with status {}", WEXITSTATUS(status));
  }
  const bool has_crashed = WTERMSIG(status) != SIGKILL;
  return fmt::format("the pager {} signal {} ({}){}",
                     has_crashed ? "crashed with" : "was killed by", WTERMSIG(status),
                     ::strsignal(WTERMSIG(status)),
                     has_crashed ? ", perhaps in a policy plugin" : "");
}

void PagerChild::await_end(const UniqueFd& signals) const {
  Timeout timeout(kShutdownTimeout);
  while (pid_ != 0 && !has_ended() && timeout.await_input(signals.get())) {
    discard_signals(signals);
  }
}

void PagerChild::kill() {
  if (pid_ != 0) {
    ::kill(pid_, SIGKILL);
    ::waitpid(std::exchange(pid_, 0), nullptr, __WALL);
  }
}

std::vector<int> PagerChild::its_descriptors() const {
  std::vector<int> fds = open_descriptors();
  std::erase_if(fds,
                [this](int fd) { return std::ranges::count(supervisors_descriptors_, fd) > 0; });
  return fds;
}

void PagerChild::release_everything(int spared) {
  plan_.agents.listener.close();  // first, since making the list takes a descriptor
  std::vector<int> fds = its_descriptors();
  std::erase(fds, spared);
  const auto others = std::partition(fds.begin(), fds.end(), Userfault::is_userfault);
  std::for_each(fds.begin(), others, ::close);
  plan_.control.remove_socket();
  std::for_each(others, fds.end(), ::close);
  plan_.store.reset();
}

void PagerChild::break_with_agents() {
  plan_.agents.listener.close();
  for (const int fd : its_descriptors()) {
    if (!Userfault::is_userfault(fd)) {
      ::close(fd);
    }
  }
}

void PagerChild::outlive_paged_memory() const {
  std::chrono::milliseconds pause{1};
  for (const int fd : its_descriptors()) {
    for (const Userfault faults{UniqueFd(fd)}; has_memory(faults);) {
      std::this_thread::sleep_for(pause = std::min(2 * pause, kLongestPauseForMemory));
    }
  }
}

}  // namespace mpager
