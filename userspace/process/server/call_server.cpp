#include "userspace/process/server/call_server.hpp"

#include <sys/auxv.h>

#include <cstring>
#include <thread>

#include "common/base/clock.hpp"
#include "common/base/timeout.hpp"
#include "userspace/os/arch/machine.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/process_tree.hpp"
#include "userspace/process/bringing_back.hpp"
#include "userspace/process/processes.hpp"
#include "userspace/process/raw_memory.hpp"
#include "userspace/process/reconciling.hpp"
#include "userspace/process/young_memory.hpp"

namespace mpager {
namespace {

using protocol::Call;
using protocol::CallSlot;

// For a process that is about to end.
constexpr uint64_t kLeastBytesWorthCounting = 2 * kMiB;

uint64_t private_page(const Process& process, uint64_t number) {
  return process.private_start() + number * kPageBytes;
}

uint64_t first_bell(const Process& process, uint32_t slot) {
  return private_page(process, protocol::kFirstBellPage + 2 * slot);
}

// A fault gives the thread's number in its own PID namespace. Failing that, a relative must do.
pid_t identify(const Process& process, pid_t thread) {
  return thread == 1 || process.is_in_pid_namespace() ? process.nearest_pid() : thread;
}

// The child's pid is as its parent sees it, and an agent is in its parent's namespace or below.
bool is_agent(pid_t parent, pid_t child) {
  const size_t level = pids_in_namespaces(parent).size();
  return std::ranges::any_of(children_of(parent), [&](pid_t candidate) {
    const std::vector<pid_t> pids = pids_in_namespaces(candidate);
    return level > 0 && pids.size() >= level && pids[level - 1] == child &&
           read_command(candidate) == protocol::kAgentName;
  });
}

void send_space_info(const Process& process, pid_t thread) {
  alignas(kPageBytes) std::array<std::byte, kPageBytes> page{};
  const protocol::SpaceInfo space_info{
      process.token(), count_seccomp_filters(identify(process, thread)),
      static_cast<uint64_t>(identify(process, thread) == thread ? ::getpid() : 0),
      ::getauxval(AT_HWCAP2) & arch::kHasThreadBase};
  std::memcpy(page.data(), &space_info, sizeof space_info);
  process.userfault().copy(private_page(process, protocol::kTokenPage), page.data(), kPageBytes);
}

// Its agent's map is its own, and can be read even after its main thread has ended.
pid_t pid_with_map_of(Process& process) {
  const std::lock_guard lock(process.mutex);
  const pid_t agent = process.link() != nullptr ? process.link()->agent() : 0;
  return agent != 0 ? agent : process.nearest_pid();
}

bool is_slow(Call call) {
  return call == Call::kBringIn || call == Call::kRelease || call == Call::kPrepareCoreDump ||
         call == Call::kFindSites;
}

void conclude(CallSlot& slot, uint32_t state, uint64_t answer) {
  slot.value = answer;
  slot.state.compare_exchange_strong(state, state - CallSlot::kPosted + CallSlot::kAnswered);
}

}  // namespace

bool CallServer::serve(Process& process, const Fault& fault, pid_t thread) {
  const Userfault& faults = process.userfault();
  const uint64_t address = address_of(fault.key);
  const uint64_t page = (address - process.private_start()) / kPageBytes;
  if (page == protocol::kTokenPage) {
    send_space_info(process, thread);
    return true;
  }
  if (page < protocol::kFirstBellPage) {
    if (!fault.is_write && process.link() == nullptr) {
      report(process, thread, page == protocol::kFilteredPage);
    }
  } else {
    const uint64_t bell = page - protocol::kFirstBellPage;
    const auto slot = static_cast<uint32_t>(bell / 2);
    if (process.link() != nullptr && !serve_slot(process, slot, thread)) {
      return (process.link()->slow_calls >> slot & 1) == 0;
    }
    if (faults.protect(first_bell(process, slot) + (1 - bell % 2) * kPageBytes, kPageBytes) != 0) {
      return true;
    }
  }
  fault.is_protected ? faults.unprotect(address, kPageBytes)
                     : faults.copy(address, process.processes().pager().zeros, kPageBytes).error;
  return true;
}

bool CallServer::serve_slot(Process& process, uint32_t number, pid_t thread) {
  AgentLink& link = *process.link();
  CallSlot& slot = link.call(number);
  const uint32_t state = slot.state;
  if (state % CallSlot::kPhases != CallSlot::kPosted) {
    return true;
  }
  const Request request{slot.call, std::min(slot.address, protocol::kAddressLimit),
                        std::min(slot.bytes, protocol::kAddressLimit), slot.value, thread};
  if (!is_slow(request.call)) {
    const std::optional<uint64_t> result = answer(process, request);
    if (result) {
      conclude(slot, state, *result);
      link.pause_changes(request.call == Call::kWait && link.is_paused());
    }
    return result.has_value();
  }
  if ((std::exchange(link.slow_calls, link.slow_calls | 1U << number) >> number & 1) == 0) {
    post([this, caller = process.shared_from_this(), number, state, request] {
      const uint64_t result = perform_slowly(*caller, request);
      const std::lock_guard lock(caller->mutex);
      if (AgentLink* const still_there = caller->link()) {
        still_there->slow_calls &= ~(1U << number);
        conclude(still_there->call(number), state, result);
        const uint64_t bells = first_bell(*caller, number);
        caller->wake(caller->keys(bells, bells + 2 * kPageBytes));
      }
    });
  }
  return false;
}

std::optional<uint64_t> CallServer::answer(Process& process, const Request& request) {
  AgentLink& link = *process.link();
  const auto done_if = [](bool is_done) {
    return is_done ? std::optional<uint64_t>(1) : std::nullopt;
  };
  switch (request.call) {
    case Call::kWatch:
      return process.userfault().register_range(request.address, request.bytes,
                                                kernel::kProcessModes) == 0;
    case Call::kAdopt:
      return done_if(adopt_range(process, request.address, request.address + request.bytes));
    case Call::kAdoptYoung:
      return done_if((request.value != 0 &&
                      read_counts(link.pid()).anonymous_bytes < kLeastBytesWorthCounting) ||
                     adopt_young_memory(process));
    case Call::kPin:
      return process.table().pin(key_of(process.id(), request.address), false);
    case Call::kPrepareFork:
      // Afterwards, a copy that this process has made would look shared like the rest.
      count_private_copies(process);
      process.expect_fork(request.value != 0);
      return 0;
    case Call::kCountFilters:
      return count_seccomp_filters(identify(process, request.thread));
    case Call::kIsAgent:
      return is_agent(link.pid(), static_cast<pid_t>(request.address));
    case Call::kReportEscape:
      report(process, request.thread, request.value != 0);
      return 0;
    case Call::kDismissAgent:
      if (!link.is_own_thread(request.thread) || !link.dismiss_agent()) {
        return 0;
      }
      process.expect_change_of_agent();
      on_departure_();
      return 1;
    default:
      return 0;
  }
}

uint64_t CallServer::list_sites(Process& process, uint64_t start, uint64_t end, uint64_t shim) {
  std::vector<protocol::CallSite> sites;
  // Under a tight limit, a handshake or a survey may have the last descriptor for a moment.
  for (Timeout timeout(std::chrono::seconds(1));;
       std::this_thread::sleep_for(std::chrono::milliseconds(1))) {
    try {
      sites = sites_.in_process(pid_with_map_of(process), start, end, shim);
      break;
    } catch (const SystemError&) {
      if (timeout.has_run_out()) {
        throw;
      }
    }
  }
  const std::lock_guard lock(process.mutex);
  return process.link() != nullptr ? process.link()->post_sites(sites, start == 0) : 0;
}

void CallServer::prepare_start(const std::shared_ptr<Process>& process,
                               const protocol::Message& hello) {
  post([this, process, hello] { list_sites(*process, 0, protocol::kAddressLimit, hello.shim); });
}

uint64_t CallServer::perform_slowly(Process& process, const Request& request) {
  if (request.call == Call::kFindSites) {
    return request.bytes == 0 ? 0
                              : list_sites(process, request.address,
                                           request.address + request.bytes, request.value);
  }
  if (request.call == Call::kBringIn) {
    bring_in(process, request.address, request.value != 0);
  } else if (request.call == Call::kRelease) {
    release(process, request.address, request.bytes);
  } else {
    std::unique_lock lock(process.mutex);
    const AgentLink* link = process.link();
    const bool is_ending =
        link != nullptr && (link->is_own_thread(request.thread) || link->is_in_pid_namespace());
    lock.unlock();
    if (is_ending) {
      bring_back_all(process);
    }
  }
  return 1;
}

void CallServer::report(const Process& process, pid_t thread, bool is_filtered) {
  const pid_t pid = identify(process, thread);
  escapes_.add(pid, proc_path(pid, "exe"),
               is_filtered ? protocol::EscapeCause::kFiltered : protocol::EscapeCause::kNoAgent);
}

void CallServer::post(std::function<void()> work) {
  const std::lock_guard lock(mutex_);
  work_.push_back(std::move(work));
  has_work_.notify_one();
}

void CallServer::stop() {
  const std::lock_guard lock(mutex_);
  is_stopping_ = true;
  has_work_.notify_one();
}

void CallServer::run() {
  std::unique_lock lock(mutex_);
  while (has_work_.wait(lock, [this] { return is_stopping_ || !work_.empty(); }), !is_stopping_) {
    const std::function<void()> work = std::move(work_.front());
    work_.pop_front();
    lock.unlock();
    work();
    lock.lock();
  }
}

}  // namespace mpager
