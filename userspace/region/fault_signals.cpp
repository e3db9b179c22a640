#include "userspace/region/fault_signals.hpp"

#include <sys/syscall.h>

#include "common/system/pending_signals.hpp"
#include "common/system/signals.hpp"
#include "userspace/os/arch/machine.hpp"
#include "userspace/region/directory.hpp"

namespace mpager {
namespace {

// Put in a signal that is being passed on, plus the number of handlers that have had it.
constexpr unsigned kPassedOn = 0x6d706700;

// Ours is installed again over a handler that came later, and that may pass signals back to ours.
// Those go on to the handler that ours had replaced before.
struct HandlerChain {
  std::array<struct sigaction, 8> replaced{};  // the latest first
  int users = 0;
};
HandlerChain bus_errors;
HandlerChain segmentation_faults;
std::mutex handlers_mutex;

HandlerChain& chain_of(int signal) { return signal == SIGBUS ? bus_errors : segmentation_faults; }

bool has_handler(const struct sigaction& action) {
  return action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
}

// It arrives once this handler has returned, as if the faulting instruction had caused it.
void raise_on_return(siginfo_t info, ucontext_t& context) {
  struct sigaction action {};
  ::sigaction(info.si_signo, nullptr, &action);
  if (action.sa_handler == SIG_IGN || ::sigismember(&context.uc_sigmask, info.si_signo) == 1) {
    ::signal(info.si_signo, SIG_DFL);
    ::sigdelset(&context.uc_sigmask, info.si_signo);
  }
  const sigset_t just_this = signal_set({info.si_signo});
  ::pthread_sigmask(SIG_BLOCK, &just_this, nullptr);
  ::syscall(SYS_rt_tgsigqueueinfo, ::getpid(), ::gettid(), info.si_signo, &info);
}

// Does what the kernel would have done without our handler.
void pass_on(int signal, siginfo_t* info, ucontext_t& context) {
  auto& replaced = chain_of(signal).replaced;
  const unsigned mark = static_cast<unsigned>(info->si_errno) - kPassedOn;
  const unsigned depth = mark < replaced.size() ? mark : 0;
  const struct sigaction previous = replaced[depth];
  const bool was_sent = info->si_code <= 0;
  if (previous.sa_handler == SIG_IGN && was_sent) {
    return;
  }
  if (!has_handler(previous) || depth + 1 == replaced.size()) {
    ::signal(signal, SIG_DFL);
    info->si_errno = 0;
    raise_on_return(*info, context);
    return;
  }
  info->si_errno = static_cast<int>(kPassedOn + depth + 1);
  if ((previous.sa_flags & SA_RESETHAND) != 0) {
    replaced[depth].sa_handler = SIG_DFL;
  }
  sigset_t mask = previous.sa_mask;
  for (int other = 1; other < NSIG; ++other) {
    if (::sigismember(&context.uc_sigmask, other) == 1 ||
        (other == signal && (previous.sa_flags & SA_NODEFER) == 0)) {
      ::sigaddset(&mask, other);
    }
  }
  ::pthread_sigmask(SIG_SETMASK, &mask, nullptr);
  if ((previous.sa_flags & SA_SIGINFO) != 0) {
    previous.sa_sigaction(signal, info, &context);
  } else {
    previous.sa_handler(signal);
  }
}

// Null if the signal is not a fault that a pager should serve.
Region* region_at_fault(const siginfo_t& info, const ucontext_t& context) {
  const bool is_inline = info.si_signo == SIGBUS;
  if (info.si_code != (is_inline ? int{BUS_ADRERR} : int{SEGV_ACCERR}) ||
      arch::is_fetch_fault(context)) {
    return nullptr;
  }
  Region* region = directory::find(reinterpret_cast<uint64_t>(info.si_addr));
  return region != nullptr &&
                 region->mode() == (is_inline ? MPAGER_FAULTS_INLINE : MPAGER_FAULTS_PORTABLE) &&
                 (!arch::is_write_fault(context) || region->is_writable())
             ? region
             : nullptr;
}

bool serve(Region& region, const siginfo_t& info, bool is_write) {
  const NoCancellation uninterrupted;
  try {
    return region.servers().serve(reinterpret_cast<uint64_t>(info.si_addr), is_write).error == 0;
  } catch (const std::exception&) {
    die_of_bus_error();
  }
}

void on_signal(int signal, siginfo_t* info, void* raw_context) {
  const int errno_before = errno;
  auto& context = *static_cast<ucontext_t*>(raw_context);
  Region* region = region_at_fault(*info, context);
  const bool is_served = region != nullptr && serve(*region, *info, arch::is_write_fault(context));
  errno = errno_before;
  if (is_served) [[likely]] {
    return;
  }
  if (region == nullptr || signal == SIGBUS) {
    pass_on(signal, info, context);
    return;
  }
  siginfo_t bus_error = *info;
  bus_error.si_signo = SIGBUS;
  bus_error.si_code = BUS_ADRERR;
  raise_on_return(bus_error, context);
  errno = errno_before;
}

template <typename Change>
void change_handler(int signal, Change change) {
  const std::lock_guard lock(handlers_mutex);
  struct sigaction present {};
  ::sigaction(signal, nullptr, &present);
  change(present, present.sa_sigaction == on_signal);
}

}  // namespace

FaultSignals::FaultSignals(mpager_fault_mode mode)
    : signal_(mode == MPAGER_FAULTS_INLINE ? SIGBUS : SIGSEGV) {
  change_handler(signal_, [this](const struct sigaction& present, bool is_ours) {
    ++chain_of(signal_).users;
    if (is_ours) {
      return;
    }
    auto& replaced = chain_of(signal_).replaced;
    std::shift_right(replaced.begin(), replaced.end(), 1);
    replaced.front() = present;
    struct sigaction ours {};
    ours.sa_sigaction = on_signal;
    // Another handler could touch a region while this one holds the pager's locks.
    ours.sa_mask = asynchronous_signals();
    // A handler for stack overflow needs its own stack.
    ours.sa_flags = SA_SIGINFO | SA_RESTART | (present.sa_flags & SA_ONSTACK);
    ::sigaction(signal_, &ours, nullptr);
  });
}

FaultSignals::~FaultSignals() {
  change_handler(signal_, [this](const struct sigaction& /*present*/, bool is_ours) {
    if (--chain_of(signal_).users == 0 && is_ours) {
      auto& replaced = chain_of(signal_).replaced;
      ::sigaction(signal_, replaced.data(), nullptr);
      *std::shift_left(replaced.begin(), replaced.end(), 1) = {};
    }
  });
}

void die_of_bus_error() {
  ::signal(SIGBUS, SIG_DFL);
  const sigset_t bus_error = signal_set({SIGBUS});
  ::pthread_sigmask(SIG_UNBLOCK, &bus_error, nullptr);
  ::raise(SIGBUS);
  std::abort();
}

}  // namespace mpager
