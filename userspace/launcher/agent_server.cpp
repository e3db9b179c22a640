#include "userspace/launcher/agent_server.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <fstream>

#include "common/base/clock.hpp"
#include "common/base/epoll.hpp"
#include "common/base/random_bytes.hpp"
#include "userspace/uffd/kernel_abi.hpp"
#include "userspace/uffd/process_memory.hpp"

namespace mpager {
namespace {

using protocol::Kind;
using protocol::Message;

constexpr int kSweepPauseAfterForkMs = 250;
constexpr int kLongestSweepPauseMs = 1000;
constexpr int kNoSweep = -1;
constexpr uint64_t kMostBytesAdopted = 16 * kMiB;
constexpr long kMostStrangers = 4096;
constexpr uint64_t kMostGuardRanges = 16'384;

std::string random_name() {
  static_assert(protocol::kNameLength == 32);
  return fmt::format("{:016x}{:016x}", unguessable<uint64_t>(), unguessable<uint64_t>());
}

void listen_to(int epoll, int fd) { listen_for_input(epoll, fd, fd, "cannot listen to a process"); }

uint64_t read_most_mappings() {
  uint64_t most = 65'530;
  std::ifstream("/proc/sys/vm/max_map_count") >> most;
  return most;
}

void take_advice(Space& space, const Message& notice) {
  const std::lock_guard lock(space.mutex);
  const bool is_about_wiping = notice.value == MADV_WIPEONFORK || notice.value == MADV_KEEPONFORK;
  (is_about_wiping ? space.wiped_on_fork : space.left_out_of_fork)
      .set(notice.address, notice.address + notice.bytes,
           notice.value == MADV_WIPEONFORK || notice.value == MADV_DONTFORK);
}

// The kernel sets no limit on guards, so beyond ours any page counts as one.
void take_guard(Space& space, const Message& notice) {
  const std::lock_guard lock(space.mutex);
  AddressRanges& guards = space.maybe_guard_pages;
  guards.set(notice.address, notice.address + notice.bytes,
             notice.value == kernel::kAdviceGuardInstall);
  if (guards.count() > kMostGuardRanges) {
    guards.set(0, UINT64_MAX, true);
  }
}

void advise_new_memory(Space& space, const Message& notice) {
  const std::lock_guard lock(space.mutex);
  for (AddressRanges* ranges : {&space.wiped_on_fork, &space.left_out_of_fork}) {
    ranges->set(notice.address, notice.address + notice.bytes,
                notice.kind == Kind::kGrown && ranges->contains(notice.address - 1));
  }
}

// Raw calls give advice, carry it to new addresses, or grow over stale advice, without a notice.
void reread_advice(Space& space, MemoryMap& map) {
  const std::vector<MemoryArea> areas = map.read();
  const std::lock_guard lock(space.mutex);
  adopt_advice(space, areas);
}

void expect_fork(Space& space, bool is_coming) {
  const std::lock_guard lock(space.mutex);
  space.is_fork_announced = is_coming;
  // Earlier changes then cast no doubt on the child.
  if (!space.memory->faults()->has_event_due()) {
    space.change_order.settle();
  }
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

AgentServer::AgentServer(Pager& pager, const AgentAddress& address, const Privilege& privilege,
                         bool is_strict)
    : pager_(pager),
      address_(address),
      privilege_(privilege),
      epoll_(::epoll_create1(EPOLL_CLOEXEC)),
      tree_event_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
      escapes_(is_strict) {
  listen_to(epoll_.get(), pager_.spaces().fork_event());
  listen_to(epoll_.get(), address_.listener.fd());
}

void AgentServer::run() {
  // A process's memory goes a moment after its agent, or later if another process shares it. A
  // child that never had an agent goes without any sign.
  int sweep_pause_ms = kNoSweep;
  uint64_t next_sweep_ns = 0;
  while (!is_stopping_) {
    epoll_event event{};
    if (::epoll_wait(epoll_.get(), &event, 1, sweep_pause_ms) == 1) {
      const auto fd = static_cast<int>(event.data.u64);
      if (fd == address_.listener.fd()) {
        accept_agent();
      } else if (fd == pager_.spaces().fork_event()) {
        eventfd_t forks = 0;
        ::eventfd_read(fd, &forks);
        ::eventfd_write(tree_event_.get(), 1);
        if (sweep_pause_ms == kNoSweep) {
          sweep_pause_ms = kSweepPauseAfterForkMs;
          next_sweep_ns = monotonic_ns() + sweep_pause_ms * kMillisecondNs;
        }
      } else if (!serve(agents_.at(fd))) {
        drop(fd);
        sweep_pause_ms = 1;
        next_sweep_ns = 0;
      }
    }
    if (sweep_pause_ms != kNoSweep && monotonic_ns() >= next_sweep_ns) {
      sweep_pause_ms = pager_.end_departed_spaces()
                           ? std::min(2 * sweep_pause_ms, kLongestSweepPauseMs)
                           : kNoSweep;
      next_sweep_ns = monotonic_ns() + sweep_pause_ms * kMillisecondNs;
    }
  }
}

void AgentServer::stop() {
  is_stopping_ = true;
  ::shutdown(address_.listener.fd(), SHUT_RDWR);
}

std::map<pid_t, std::shared_ptr<Space>> AgentServer::spaces_by_pid() const {
  std::map<pid_t, std::shared_ptr<Space>> spaces;
  const std::lock_guard lock(mutex_);
  for (const auto& [fd, agent] : agents_) {
    if (agent.space) {
      spaces[agent.pid] = agent.space;
    }
  }
  return spaces;
}

void AgentServer::accept_agent() {
  MessageSocket socket = address_.listener.accept();
  if (!socket && (errno == EMFILE || errno == ENFILE)) {
    throw Error("the pager has run out of file descriptors; raise `ulimit -Hn`");
  }
  if (socket) {
    const int fd = socket.fd();
    const pid_t pid = socket.peer().pid;
    listen_to(epoll_.get(), fd);
    const std::lock_guard lock(mutex_);
    agents_[fd] = {std::make_shared<AgentLink>(std::move(socket)), pid, monotonic_ns()};
  }
  limit_strangers();
}

// Anyone on the machine can connect and then say nothing. A true agent greets at once, so those go
// who have waited longest, and first of all those who have not given the secret.
void AgentServer::limit_strangers() {
  std::vector<std::tuple<bool, uint64_t, int>> strangers;
  for (const auto& [fd, agent] : agents_) {
    if (!agent.space) {
      strangers.emplace_back(agent.token_address.has_value(), agent.connected_ns, fd);
    }
  }
  if (std::ssize(strangers) > std::min(::sysconf(_SC_OPEN_MAX) / 4, kMostStrangers)) {
    drop(std::get<int>(std::ranges::min(strangers)));
  }
}

// Notices cost the pager memory, so they may not claim more than the kernel could have given.
bool AgentServer::asks_too_much(Space& space) {
  static const uint64_t most_mappings = read_most_mappings();
  static const auto pages_of_ram = static_cast<uint64_t>(::sysconf(_SC_PHYS_PAGES));
  const std::lock_guard lock(space.mutex);
  return space.wiped_on_fork.count() + space.left_out_of_fork.count() > 2 * most_mappings ||
         pager_.account(space).in_program > pages_of_ram;
}

bool AgentServer::serve(Agent& agent) {
  UniqueFd fd;
  const auto message = agent.link->socket().receive_record<Message>(&fd);
  if (!message) {
    return false;
  }
  if (agent.space) {
    return !asks_too_much(*agent.space) && act_on(agent, *message);
  }
  if (agent.token_address) {
    return message->kind == Kind::kUserfault && take_userfault(agent, std::move(fd));
  }
  if (std::string_view(message->secret, sizeof message->secret) != address_.secret) {
    return false;
  }
  if (message->kind == Kind::kEscape) {
    take_escape(agent, *message, fd);
  }
  agent.map =
      fd ? std::make_shared<MemoryMap>(std::move(fd)) : std::make_shared<MemoryMap>(agent.pid);
  return message->kind == Kind::kHello && greet(agent, *message);
}

void AgentServer::take_escape(const Agent& agent, const Message& notice, const UniqueFd& program) {
  escapes_.add(agent.pid, fmt::format("/proc/self/fd/{}", program.get()),
               static_cast<protocol::EscapeCause>(notice.value));
  agent.link->socket().send_record(Message{.kind = Kind::kWelcome});
}

bool AgentServer::greet(Agent& agent, const Message& hello) {
  if (hello.value == 0) {
    agent.token_address = hello.address;
    const int device = privilege_.device();
    return agent.link->socket().send_record(Message{.kind = Kind::kCreateUserfault},
                                            std::span(&device, device >= 0 ? 1 : 0));
  }
  for (const std::shared_ptr<Space>& space : pager_.spaces().all()) {
    if (space->own_pages.token == hello.value) {
      return welcome(agent, space);
    }
  }
  return false;
}

bool AgentServer::take_userfault(Agent& agent, UniqueFd userfault) {
  return privilege_.enable(userfault.get()) == 0 &&
         ::fcntl(userfault.get(), F_SETFL, O_NONBLOCK) == 0 &&
         welcome(agent, pager_.spaces().add(Userfault(std::move(userfault)), *agent.token_address));
}

bool AgentServer::welcome(Agent& agent, const std::shared_ptr<Space>& space) {
  const UniqueFd mailbox = agent.link->create_mailbox();
  {
    const std::lock_guard lock(mutex_);
    agent.space = space;
  }
  ++processes_managed_;
  ::eventfd_write(tree_event_.get(), 1);
  const std::array fds{mailbox.get(), space->memory->faults()->fd()};
  const std::lock_guard lock(space->mutex);
  space->parker = agent.link;
  space->map = agent.map;
  return agent.link->socket().send_record(Message{.kind = Kind::kWelcome},
                                          std::span(fds).first(agent.token_address ? 1 : 2));
}

bool AgentServer::act_on(const Agent& agent, const Message& notice) {
  if (notice.kind == Kind::kAdopt && notice.bytes <= kMostBytesAdopted) {
    pager_.adopt(*agent.space, notice.address, notice.bytes);
  } else if (notice.kind == Kind::kAdvice) {
    take_advice(*agent.space, notice);
  } else if (notice.kind == Kind::kGuard) {
    take_guard(*agent.space, notice);
  } else if (notice.kind == Kind::kFresh || notice.kind == Kind::kGrown) {
    advise_new_memory(*agent.space, notice);
  } else if (notice.kind == Kind::kAboutToFork) {
    pager_.make_room_for_fork(*agent.space);
    // Advice matters only to pages that the pager holds.
    const Counters counters = pager_.progress().counters;
    if (notice.value != 0 || counters.evictions + counters.pages_parked > 0) {
      reread_advice(*agent.space, *agent.map);
    }
    expect_fork(*agent.space, true);
  } else if (notice.kind == Kind::kNotForking) {
    expect_fork(*agent.space, false);
    pager_.call_off_fork(*agent.space);
  } else if (notice.kind == Kind::kPin) {
    agent.link->answer_pin(pager_.pin(*agent.space, notice.address));
  } else {
    return false;
  }
  agent.link->acknowledge_notice();
  return true;
}

void AgentServer::drop(int fd) {
  const Agent& agent = agents_.at(fd);
  ::epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, fd, nullptr);
  ::shutdown(fd, SHUT_RDWR);
  ::eventfd_write(tree_event_.get(), 1);
  if (agent.space) {
    const std::lock_guard lock(agent.space->mutex);
    if (agent.space->parker == agent.link) {
      agent.space->parker.reset();
    }
  }
  const std::lock_guard lock(mutex_);
  agents_.erase(fd);
}

}  // namespace mpager
