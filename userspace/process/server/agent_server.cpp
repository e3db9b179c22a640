#include "userspace/process/server/agent_server.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "common/base/clock.hpp"
#include "common/base/random_bytes.hpp"
#include "common/system/epoll.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/process/bringing_back.hpp"
#include "userspace/process/raw_memory.hpp"
#include "userspace/process/young_memory.hpp"

namespace mpager {
namespace {

using protocol::Kind;
using protocol::Message;

constexpr int kLongestTidyPauseMs = 1024;
// A process that has entered a namespace may exec, and has no agent meanwhile.
constexpr uint64_t kListenerGraceNs = 2000 * kMillisecondNs;
constexpr long kMostStrangers = 4096;

std::string random_name() {
  static_assert(protocol::kNameLength == 32);
  return fmt::format("{:016x}{:016x}", unguessable<uint64_t>(), unguessable<uint64_t>());
}

uint64_t network_of(int socket) {
  uint64_t cookie = 0;
  socklen_t length = sizeof cookie;
  ::getsockopt(socket, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &length);
  return cookie;
}

[[noreturn]] void throw_out_of_descriptors() {
  throw Error("the pager has run out of file descriptors; raise `ulimit -Hn`");
}

}  // namespace

AgentAddress AgentAddress::create() {
  AgentAddress address{.name = random_name(), .secret = random_name()};
  address.listener = MessageSocket::listen('\0' + address.name);
  if (!address.listener) {
    throw_errno("cannot create the pager's socket");
  }
  return address;
}

AgentServer::AgentServer(Pager& pager, const AgentAddress& address, UserfaultRights rights,
                         ShimFile shim, bool is_strict)
    : pager_(pager),
      address_(address),
      rights_(std::move(rights)),
      epoll_(::epoll_create1(EPOLL_CLOEXEC)),
      tree_event_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
      escapes_(is_strict),
      run_file_(create_sealed_file("mpager-run", sizeof(protocol::RunPage))),
      run_page_(sizeof(protocol::RunPage), PROT_READ | PROT_WRITE, MAP_SHARED, run_file_.get()),
      injector_(std::move(shim), address.variable_value(), sites_, escapes_),
      calls_(escapes_, sites_, [this] { (void)!::write(lifeline_.get(), "", 1); }),
      processes_(pager.parts(), {.on_call = std::bind_front(&CallServer::serve, &calls_),
                                 .on_overdraft = [this](const Process& process) {
                                   const pid_t pid = process.nearest_pid();
                                   escapes_.add(pid, proc_path(pid, "exe"),
                                                protocol::EscapeCause::kUnevictable);
                                 }}) {
  if (::fcntl(run_file_.get(), F_ADD_SEALS, F_SEAL_FUTURE_WRITE) != 0) {
    throw_errno("cannot seal the run's page");
  }
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0) {
    throw_errno("cannot create a pipe");
  }
  departures_.reset(ends[0]);
  lifeline_.reset(ends[1]);
  for (const int fd : {processes_.fork_event(), address_.listener.fd(), departures_.get()}) {
    listen_to(fd);
  }
  if (debuggers_.fd() >= 0) {
    listen_to(debuggers_.fd());
  }
}

// The handlers may outlive this.
AgentServer::~AgentServer() { pager_.stop_handlers(); }

void AgentServer::listen_to(int fd) const {
  listen_for_input(epoll_.get(), fd, fd, "cannot listen to a process");
}

// A process's memory goes a moment after its agent, or later if another process shares it. A child
// that never had an agent goes without any sign.
void AgentServer::run() {
  while (!is_stopping_) {
    epoll_event event{};
    if (::epoll_wait(epoll_.get(), &event, 1, tidy_pause_ms_) == 1) {
      hear(static_cast<int>(event.data.u64));
    }
    if (tidy_pause_ms_ >= 0 && monotonic_ns() >= next_tidy_ns_) {
      tidy_pause_ms_ = tidy() ? std::min(2 * tidy_pause_ms_, kLongestTidyPauseMs) : -1;
      next_tidy_ns_ = monotonic_ns() + tidy_pause_ms_ * kMillisecondNs;
    }
  }
}

void AgentServer::hear(int fd) {
  if (fd == address_.listener.fd()) {
    accept(address_.listener);
  } else if (listeners_.contains(fd)) {
    accept(listeners_.at(fd).socket);
  } else if (fd == debuggers_.fd()) {
    serve_debuggers();
  } else if (!callers_.contains(fd)) {
    std::array<char, 256> news;
    (void)!::read(fd, news.data(), news.size());
    ::eventfd_write(tree_event_.get(), 1);
    tidy_within(fd == departures_.get() ? 1 : kLongestTidyPauseMs / 4);
  } else if (!serve(callers_.at(fd))) {
    drop(fd);
  }
}

void AgentServer::tidy_within(int milliseconds) {
  if (tidy_pause_ms_ < 0 || tidy_pause_ms_ > milliseconds) {
    const uint64_t due = monotonic_ns() + milliseconds * kMillisecondNs;
    next_tidy_ns_ = tidy_pause_ms_ < 0 ? due : std::min(next_tidy_ns_, due);
    tidy_pause_ms_ = milliseconds;
  }
}

bool AgentServer::tidy() {
  bool has_more = processes_.tidy();
  has_more |= injector_.tidy();
  debuggers_.forget_ended();
  std::erase_if(last_process_of_, [](const auto& entry) { return entry.second.expired(); });
  const uint64_t now = monotonic_ns();
  for (auto entry = listeners_.begin(); entry != listeners_.end();) {
    Listener& listener = entry->second;
    if (std::erase_if(listener.users, [](const auto& process) { return process.expired(); }) > 0) {
      listener.last_needed_ns = now;
    }
    const bool is_over = listener.users.empty() && now > listener.last_needed_ns + kListenerGraceNs;
    has_more |= listener.users.empty();
    if (is_over) {
      ::epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, entry->first, nullptr);
    }
    entry = is_over ? listeners_.erase(entry) : std::next(entry);
  }
  return has_more;
}

void AgentServer::stop() {
  is_stopping_ = true;
  calls_.stop();
  ::shutdown(address_.listener.fd(), SHUT_RDWR);
}

void AgentServer::attach(pid_t pid) {
  injector_.enter(pid);
  if (const std::shared_ptr<Process> process = processes_by_pid()[pid]) {
    adopt_all_memory(*process, pid);
  }
}

void AgentServer::announce_detachment() {
  run_page().is_detached = 1;
  injector_.finish();
  for (const std::shared_ptr<Process>& process : processes_.all()) {
    const std::lock_guard lock(process->mutex);
    if (AgentLink* const link = process->link()) {
      link->dismiss_agent();
      link->rest();
    }
  }
}

std::map<pid_t, std::shared_ptr<Process>> AgentServer::processes_by_pid() const {
  std::map<pid_t, std::shared_ptr<Process>> found;
  for (const std::shared_ptr<Process>& process : processes_.all()) {
    const std::lock_guard lock(process->mutex);
    if (const AgentLink* link = process->link(); link != nullptr && link->has_agent()) {
      found[link->pid()] = process;
    }
  }
  return found;
}

void AgentServer::accept(const MessageSocket& listener) {
  MessageSocket socket = listener.accept();
  if (!socket && (errno == EMFILE || errno == ENFILE)) {
    throw_out_of_descriptors();
  }
  if (socket) {
    const int fd = socket.fd();
    listen_to(fd);
    callers_[fd] = {std::move(socket), monotonic_ns(), listener.fd()};
  }
  limit_strangers();
}

// Anyone on the machine can connect and then say nothing. A true agent greets at once, so those go
// who have waited longest, and first of all those who have not given the secret.
void AgentServer::limit_strangers() {
  if (std::ssize(callers_) > std::min(::sysconf(_SC_OPEN_MAX) / 4, kMostStrangers)) {
    drop(std::ranges::min_element(callers_, {}, [](const auto& entry) {
           return std::pair(entry.second.hello.has_value(), entry.second.connected_ns);
         })->first);
  }
}

bool AgentServer::serve(Caller& caller) {
  // The kernel would drop an enclosed descriptor for which there is no room.
  if (!UniqueFd(::fcntl(epoll_.get(), F_DUPFD_CLOEXEC, 0))) {
    throw_out_of_descriptors();
  }
  UniqueFd fd;
  const auto message = caller.socket.receive_record<Message>(&fd);
  if (!message || run_page().is_detached != 0) {
    return false;
  }
  if (caller.hello) {
    if (message->kind == Kind::kUserfault) {
      take_userfault(caller, std::move(fd));
    }
    return false;
  }
  if (std::string_view(message->secret, sizeof message->secret) != address_.secret) {
    return false;
  }
  if (message->kind == Kind::kHello) {
    return greet(caller, *message, std::move(fd));
  }
  if (message->kind == Kind::kExec) {
    ::epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, caller.socket.fd(), nullptr);
    injector_.follow_exec(std::move(caller.socket), *message, fd);
    tidy_within(10);
    return false;
  }
  if (message->kind == Kind::kDevice) {
    send_device(caller, Kind::kWelcome);
    return false;
  }
  if (message->kind == Kind::kEscape) {
    escapes_.add(caller.socket.peer().pid, fmt::format("/proc/self/fd/{}", fd.get()),
                 static_cast<protocol::EscapeCause>(message->value));
  } else if (message->kind == Kind::kListener) {
    take_listener(std::move(fd), message->value != 0 ? caller.socket.peer().pid : 0);
  }
  caller.socket.send_record(Message{.kind = Kind::kWelcome});
  return false;
}

bool AgentServer::greet(Caller& caller, const Message& hello, UniqueFd pidfd) {
  caller.hello = hello;
  caller.pid = pid_of(pidfd.get());
  pidfd.reset();
  if (caller.pid == 0) {
    return false;
  }
  if (hello.value == 0) {
    return send_device(caller, Kind::kCreateUserfault);
  }
  for (const std::shared_ptr<Process>& process : processes_.all()) {
    const int userfault = process->userfault().fd();
    if (process->token() == hello.value &&
        caller.socket.send_record(Message{.kind = Kind::kUserfault}, std::span(&userfault, 1))) {
      welcome(caller, process);
    }
  }
  return false;
}

bool AgentServer::send_device(const Caller& caller, Kind kind) const {
  const int device = rights_.device;
  return caller.socket.send_record(Message{.kind = kind}, std::span(&device, device >= 0 ? 1 : 0));
}

// Another process may have entered the namespace before.
void AgentServer::take_listener(UniqueFd unbound, pid_t entrant) {
  const uint64_t network = network_of(unbound.get());
  if (MessageSocket socket = MessageSocket::listen('\0' + address_.name, std::move(unbound));
      socket && ::fcntl(socket.fd(), F_SETFL, O_NONBLOCK) == 0) {
    const int fd = socket.fd();
    listen_to(fd);
    listeners_[fd].socket = std::move(socket);
  }
  const auto user = last_process_of_.find(entrant);
  for (auto& [fd, listener] : listeners_) {
    if (network_of(fd) == network) {
      listener.last_needed_ns = monotonic_ns();
      listener.users.push_back(user != last_process_of_.end() ? user->second
                                                              : std::weak_ptr<Process>());
    }
  }
  tidy_within(kLongestTidyPauseMs);
}

void AgentServer::take_userfault(const Caller& caller, UniqueFd userfault) {
  const uint64_t private_start = caller.hello->address;
  uffdio_register request{.range = {private_start, protocol::kPrivatePages * kPageBytes},
                          .mode = kernel::kProcessModes};
  if (rights_.enable(userfault.get()) == 0 && ::fcntl(userfault.get(), F_SETFL, O_NONBLOCK) == 0 &&
      ::ioctl(userfault.get(), UFFDIO_REGISTER, &request) == 0) {
    dismiss_agents_left_by_exec(caller);
    welcome(caller, processes_.add(std::move(userfault), private_start));
  }
}

// A raw exec does not say goodbye.
void AgentServer::dismiss_agents_left_by_exec(const Caller& caller) {
  const auto found = last_process_of_.find(caller.pid);
  if (const std::shared_ptr<Process> process =
          found != last_process_of_.end() ? found->second.lock() : nullptr) {
    const std::lock_guard lock(process->mutex);
    AgentLink* const link = process->link();
    if (link != nullptr && !share_memory(link->agent(), caller.socket.peer().pid) &&
        link->dismiss_agent()) {
      tidy_within(1);
    }
  }
}

void AgentServer::welcome(const Caller& caller, const std::shared_ptr<Process>& process) {
  UniqueFd mailbox;
  {
    const std::lock_guard lock(process->mutex);
    if (process->has_ended()) {
      return;
    }
    if (process->link() == nullptr) {
      auto link = std::make_unique<AgentLink>(process->userfault(), reference_risk_, caller.pid,
                                              static_cast<pid_t>(caller.hello->pid));
      mailbox = link->create_mailbox();
      process->set_link(std::move(link));
      allow_young_memory(*process);
    }
    process->link()->note_agent(caller.socket.peer().pid);
    process->expect_change_of_agent();
    // A child runs once it is welcomed, and could copy many pages before a reclaim came by.
    if (process->is_starting() && process->table().pressure().shortfall > 0) {
      process->protect_shared_pages();
    }
  }
  if (caller.hello->value == 0) {
    calls_.prepare_start(process, *caller.hello);
  }
  ++processes_managed_;
  const std::array fds{lifeline_.get(), mailbox.get(), run_file_.get()};
  caller.socket.send_record(Message{.kind = Kind::kWelcome},
                            std::span(fds).first(!mailbox                   ? 1
                                                 : caller.hello->value != 0 ? 2
                                                                            : 3));
  ::eventfd_write(tree_event_.get(), 1);
  last_process_of_[caller.pid] = process;
  debuggers_.add({caller.pid, process});
  if (const auto listener = listeners_.find(caller.listener); listener != listeners_.end()) {
    listener->second.users.push_back(process);
  }
}

void AgentServer::serve_debuggers() {
  for (const auto& [pid, target] : debuggers_.take_debugged()) {
    if (const std::shared_ptr<Process> process = target.lock()) {
      calls_.post([this, process, pid = pid] {
        bring_back_all(*process);
        fill_holes(*process, pid);
        const std::lock_guard lock(process->mutex);
        process->is_debugged = true;
        ::eventfd_write(tree_event_.get(), 1);
      });
    }
  }
}

void AgentServer::drop(int fd) {
  ::epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, fd, nullptr);
  callers_.erase(fd);
}

}  // namespace mpager
