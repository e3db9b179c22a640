#include "userspace/process/server/injector.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sched.h>

#include <filesystem>

#include "common/base/error.hpp"
#include "userspace/inject/tracee.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/protocol/pager_socket.hpp"

namespace mpager {
namespace {

// The thread of a process that has this id in its own PID namespace, or 0.
pid_t thread_named(pid_t pid, pid_t own_id) {
  const std::vector<pid_t> threads = threads_of(pid);
  if (threads.size() == 1) {
    return threads.front();
  }
  const auto found = std::ranges::find_if(threads, [&](pid_t thread) {
    const std::vector<pid_t> ids = pids_in_namespaces(thread);
    return !ids.empty() && ids.back() == own_id;
  });
  return found != threads.end() ? *found : 0;
}

bool is_paged(pid_t pid) {
  return std::ranges::any_of(read_areas(pid), [](const MemoryArea& area) {
    return area.is_watched() && area.is_wiped_on_fork() &&
           area.end - area.start == protocol::kPrivatePages * raw::kPage;
  });
}

}  // namespace

// Most runs never need it.
const ShimImage& Injector::image() {
  std::call_once(image_is_read_, [this] { image_.emplace(shim_.fd); });
  return image_.value();
}

protocol::Invitation Injector::invitation(bool is_below_reaper) const {
  protocol::Invitation made{.is_below_reaper = is_below_reaper};
  address_.copy(made.address, sizeof made.address);
  shim_.path.copy(made.shim_path,
                  shim_.path.size() < sizeof made.shim_path ? shim_.path.size() : 0);
  return made;
}

void Injector::follow_exec(MessageSocket caller, const protocol::Message& request,
                           const UniqueFd& program) {
  const std::lock_guard lock(mutex_);
  if (is_finished_) {
    return;
  }
  const pid_t pid = caller.peer().pid;
  const auto socket = std::make_shared<MessageSocket>(std::move(caller));
  std::promise<bool> seizure;
  std::future<bool> is_seized = seizure.get_future();
  auto follow = [thread = thread_named(pid, static_cast<pid_t>(request.pid)), &image = image(),
                 invitation = invitation(request.value != 0), socket,
                 seizure = std::move(seizure)]() mutable {
    const bool may_trace = seize(thread) == 0;
    seizure.set_value(may_trace);
    if (!may_trace) {
      return true;
    }
    socket->send_record(protocol::Message{.kind = protocol::Kind::kWelcome});
    const bool is_fine = inject_at_exec(thread, image, invitation, socket->fd());
    socket->close();
    return is_fine;
  };
  try {
    execs_.push_back({pid, std::async(std::launch::async, std::move(follow))});
    if (is_seized.get()) {
      return;
    }
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): no thread can be had
  }
  escapes_.add(pid, fmt::format("/proc/self/fd/{}", program.get()),
               protocol::EscapeCause::kUntraceable);
  socket->close();
}

void Injector::finish() {
  std::unique_lock lock(mutex_);
  is_finished_ = true;
  const std::list<Exec> execs = std::exchange(execs_, {});
  lock.unlock();
  for (const Exec& exec : execs) {
    exec.has_succeeded.wait();
  }
}

bool Injector::tidy() {
  const std::lock_guard lock(mutex_);
  for (auto exec = execs_.begin(); exec != execs_.end();) {
    if (exec->has_succeeded.wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
      ++exec;
      continue;
    }
    if (!exec->has_succeeded.get()) {
      escapes_.add(exec->pid, proc_path(exec->pid, "exe"), protocol::EscapeCause::kNoAgent);
    }
    exec = execs_.erase(exec);
  }
  return !execs_.empty();
}

// The calling thread stays in that namespace.
void Injector::listen_in_network_of(pid_t pid) const {
  std::error_code unreadable;  // then it cannot be traced either
  const std::string theirs = proc_path(pid, "ns/net");
  if (std::filesystem::read_symlink(theirs, unreadable) ==
          std::filesystem::read_symlink("/proc/thread-self/ns/net") ||
      unreadable) {
    return;
  }
  const protocol::PagerSocket pager(address_.c_str(), &address_[protocol::kNameLength]);
  const UniqueFd network(::open(theirs.c_str(), O_RDONLY | O_CLOEXEC));
  if (::setns(network.get(), CLONE_NEWNET) != 0) {
    throw_errno("cannot enter its network namespace");
  }
  const UniqueFd listener(static_cast<int>(protocol::open_socket()));
  pager.ask({.kind = protocol::Kind::kListener}, listener.get());
}

void Injector::enter(pid_t pid) {
  if (is_paged(pid)) {
    throw Error("mpager is paging it already");
  }
  std::async(std::launch::async, [&] {
    listen_in_network_of(pid);
    inject_into_running(pid, image(), invitation(pids_in_namespaces(pid).size() > 1), sites_);
  }).get();
}

}  // namespace mpager
