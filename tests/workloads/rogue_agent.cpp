// Usage: rogue_agent CASE
// Under `mpager run`, plays an agent that breaks the protocol. It talks only to the pager of its
// own run, while a child does honest work that needs evictions, and that must finish with right
// data.
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <thread>

#include "tests/workloads/ledger.hpp"
#include "tests/workloads/raw_call.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"
#include "userspace/protocol/protocol.hpp"

namespace {

using namespace workload;
using namespace mpager::protocol;
using mpager::ParkOutcome;
using mpager::raw::number_of;

constexpr size_t kRoguePages = 2 * kPagesInMiB;

class Connection {
 public:
  Connection() : socket_(::socket(AF_UNIX, SOCK_SEQPACKET, 0)) {
    sockaddr_un name{.sun_family = AF_UNIX};
    std::memcpy(name.sun_path + 1, variable(), kNameLength);
    require(::connect(socket_, reinterpret_cast<sockaddr*>(&name),
                      sizeof name.sun_family + 1 + kNameLength) == 0,
            "connect to the pager");
  }

  bool send(Message message, int fd = -1, size_t bytes = sizeof(Message)) const {
    iovec body{&message, bytes};
    Rights rights{CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS, {fd}};
    const msghdr header{.msg_iov = &body,
                        .msg_iovlen = 1,
                        .msg_control = &rights,
                        .msg_controllen = fd < 0 ? 0 : rights.bytes};
    return ::sendmsg(socket_, &header, MSG_NOSIGNAL) >= 0;
  }
  // False if the pager hangs up instead.
  bool receive(int* fd = nullptr, int which = 0) const {
    Message message{};
    iovec body{&message, sizeof message};
    Rights rights{.fds = {-1, -1}};
    msghdr header{
        .msg_iov = &body, .msg_iovlen = 1, .msg_control = &rights, .msg_controllen = sizeof rights};
    const bool has_come = ::recvmsg(socket_, &header, 0) > 0;
    if (fd != nullptr) {
      *fd = rights.fds[which];
    }
    return has_come;
  }
  bool greet(uint64_t token = 0, int* fd = nullptr, uint64_t own_pages = 0) const {
    static const auto self = static_cast<int>(raw_call(SYS_pidfd_open, ::getpid(), 0));
    Message hello{.kind = Kind::kHello, .address = own_pages, .value = token};
    std::memcpy(hello.secret, variable() + kNameLength, kNameLength);
    return send(hello, self) && receive(fd);
  }
  void close() const { ::close(socket_); }

 private:
  struct Rights {
    size_t bytes;
    int level, type;
    int fds[2];
  };

  static const char* variable() {
    const char* value = std::getenv(kVariable);
    require(value != nullptr && std::strlen(value) == 2 * kNameLength, "run under mpager");
    return value;
  }

  int socket_;
};

// A second space in this process, with a mailbox that no real agent serves.
struct Rogue {
  Rogue() {
    int device = -1;
    int file = -1;
    require(link.greet(0, &device, number_of(own_pages.data())), "the pager answers a greeting");
    userfault =
        static_cast<int>(device >= 0 ? ::ioctl(device, mpager::kernel::kNewUserfaultIoctl, 0)
                                     : raw_call(SYS_userfaultfd, 0));
    require(link.send({.kind = Kind::kUserfault}, userfault) && link.receive(&file, 1),
            "a welcome");
    require(::ftruncate(file, 0) != 0, "the mailbox cannot be shrunk");
    mailbox =
        static_cast<Mailbox*>(::mmap(nullptr, sizeof(Mailbox), kReadWrite, MAP_SHARED, file, 0));
    require(mailbox != MAP_FAILED, "map the mailbox");
    mailbox->agent_thread = 1;
    mailbox->is_renewed = 1;  // so that the pager does not take this process for the agent
    call(Call::kWatch, address(), pages.bytes());
  }

  void call(Call what, uint64_t start, uint64_t bytes, uint64_t value = 0) const {
    CallSlot& slot = mailbox->calls[0];
    slot.call = what;
    slot.address = start;
    slot.bytes = bytes;
    slot.value = value;
    slot.state = CallSlot::kPosted;
    for (size_t bell = 0; slot.state == CallSlot::kPosted; bell = 1 - bell) {
      *static_cast<volatile char*>(own_pages.page(kFirstBellPage + bell).data()) = 1;
    }
  }

  uint64_t address() const { return reinterpret_cast<uint64_t>(pages.data()); }
  // Returns whether there was a request.
  bool answer_with(ParkOutcome outcome) const {
    mailbox->is_silent = 0;
    if (mailbox->park_state != ParkState::kPosted) {
      ::usleep(100);
      return false;
    }
    std::ranges::fill(mailbox->outcomes, outcome);
    mailbox->park_state = ParkState::kDone;
    ++mailbox->pagers_bell;
    mpager::raw::wake_all(&mailbox->pagers_bell);
    return true;
  }

  Connection link;
  int userfault = -1;
  Mailbox* mailbox = nullptr;
  // Stacks, so that the real agent leaves them alone.
  Pages own_pages = Pages::map(kPrivatePages, kReadWrite, kAnonymous | MAP_STACK);
  Pages pages = Pages::map(kRoguePages, kReadWrite, kAnonymous | MAP_STACK);
};

// It is forked first, and starts on a signal, so that it inherits nothing of the rogue's.
class HonestChild {
 public:
  HonestChild() {
    require(::pipe(gate_.data()) == 0, "pipe");
    pid_ = start_child([this] {
      ::close(gate_[1]);
      char signal = 0;
      require(::read(gate_[0], &signal, 1) == 1, "the parent says go");
      // A new process needs the agents' server, and its memory needs the handlers.
      await_success(start_child([] {
        Ledger ledger(Pages::map(), 1);
        ledger.rewrite_all();
        ledger.audit();
      }));
    });
  }

  template <typename Mischief>
  void finish_despite(Mischief mischief) const {
    const std::jthread rogue([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        mischief();
      }
    });
    finish();
  }
  void finish() const {
    require(::write(gate_[1], "!", 1) == 1, "write");
    await_success(pid_);
  }

 private:
  std::array<int, 2> gate_{};
  pid_t pid_;
};

template <typename Attempt>
void expect_refusal(const char* what, Attempt attempt) {
  const Connection connection;
  attempt(connection);
  require(!connection.receive(), what);
  connection.close();
}

void bad_greetings() {
  const HonestChild honest;
  expect_refusal("no secret", [](auto& link) { link.send({.kind = Kind::kHello}); });
  expect_refusal("a short message", [](auto& link) { link.send({.kind = Kind::kHello}, -1, 9); });
  expect_refusal("an early offer", [](auto& link) { link.send({.kind = Kind::kUserfault}); });
  for (const uint64_t token : {1UL, 3UL, uint64_t(::getpid()), ~0UL}) {
    expect_refusal("a guessed token", [&](auto& link) { require(!link.greet(token), "no space"); });
  }
  const Rogue other;
  for (const int fd : {-1, STDIN_FILENO, other.userfault}) {
    expect_refusal("anything but a new userfaultfd", [&](auto& link) {
      require(link.greet(), "the pager answers a greeting");
      link.send({.kind = Kind::kUserfault}, fd);
    });
  }
  honest.finish();
}

// The test gives the pager fewer descriptors than this takes.
void silent_connections() {
  const HonestChild honest;
  std::array<pid_t, 4> children{};
  for (pid_t& child : children) {
    child = start_child([] {
      for (int count = 0; count < 150; ++count) {
        const Connection silent;
      }
      ::raise(SIGSTOP);
    });
    require(::waitpid(child, nullptr, WUNTRACED) == child, "a child connects");
  }
  honest.finish();
  for (const pid_t child : children) {
    ::kill(child, SIGKILL);
    status_of(child);
  }
}

void wild_calls() {
  const HonestChild honest;
  std::mt19937_64 random(1);
  const auto wild = [&] { return (random() % 2 == 0 ? random() : ~0UL) >> random() % 64; };
  for (int life = 0; life < 10; ++life) {
    const Rogue rogue;
    for (int count = 0; count < 200; ++count) {
      const auto call = Call{static_cast<uint32_t>(random() % 16)};
      // These would reach this process's true memory, which it needs.
      const bool is_ranged = call == Call::kWatch || call == Call::kAdopt || call == Call::kRelease;
      rogue.call(call, wild(), is_ranged ? wild() % (1 << 16) : wild(), random() % 2);
    }
  }
  honest.finish();
}

void scribbled_mailbox() {
  const HonestChild honest;
  const Rogue rogue;
  rogue.pages.fill(1);
  std::mt19937 random(1);
  honest.finish_despite([&] {
    auto* const words = reinterpret_cast<volatile uint32_t*>(rogue.mailbox);
    for (size_t word = 0; word < offsetof(Mailbox, pages) / sizeof *words; ++word) {
      // A process whose agent dies with pages in its hands stops the run.
      if (word != offsetof(Mailbox, agent_thread) / sizeof *words) {
        words[word] = random() % 2 == 0 ? random() : random() & 0x03030303 >> random() % 4 * 8;
      }
    }
    rogue.mailbox->is_silent = 0;
    rogue.mailbox->park_state = ParkState{static_cast<uint32_t>(random() % 5)};
    ::usleep(50);
  });
}

template <ParkOutcome kOutcome>
void always_answers() {
  const HonestChild honest;
  const Rogue rogue;
  rogue.pages.fill(1);
  honest.finish_despite([&] { rogue.answer_with(kOutcome); });
}

// It answers just before the pager would give up, and never parts with a page.
void dawdling() {
  const HonestChild honest;
  const Rogue rogue;
  rogue.pages.fill(1);
  honest.finish_despite([&] {
    if (rogue.mailbox->park_state == ParkState::kPosted) {
      ::usleep(400'000);
    }
    rogue.answer_with(ParkOutcome::kChanging);
  });
}

void never_finishing() {
  const HonestChild honest;
  const Rogue rogue;
  rogue.pages.fill(1);
  honest.finish_despite([&] {
    ParkState posted = ParkState::kPosted;
    rogue.mailbox->park_state.compare_exchange_strong(posted, ParkState::kRunning);
    ::usleep(100);
  });
}

// The pager's descriptor shares its flags with this one.
void blocking_userfault() {
  const HonestChild honest;
  const Rogue rogue;
  require(::fcntl(rogue.userfault, F_SETFL, 0) == 0, "fcntl");
  rogue.pages.page(0).fill(1);
  honest.finish_despite([&] {
    ::fcntl(rogue.userfault, F_SETFL, 0);
    rogue.answer_with(ParkOutcome::kRefused);
  });
}

// It claims every page at the addresses of others, and says that it hands them over, while it
// leaves the mailbox as it finds it. Neither that nor its memory may then show anybody's data.
void fishing() {
  const HonestChild honest;
  const Pages bait = Pages::filled(7, kRoguePages);
  const Rogue rogue;
  rogue.call(Call::kAdopt, number_of(bait.data()), bait.bytes());
  rogue.pages.fill(0);
  const Pages offered(rogue.mailbox->pages, mpager::kMaxParkPages);
  size_t requests = 0;
  const auto hand_over = [&] {
    for (size_t page = 0; page < offered.count(); ++page) {
      offered.page(page).data()[0] = 1;  // or else the pager would forget it, as zeros
    }
    requests += rogue.answer_with(ParkOutcome::kTaken) ? 1 : 0;
  };
  honest.finish_despite(hand_over);
  require(requests > 0, "the pager asks for pages");
  const std::jthread agent([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      hand_over();
    }
  });
  for (const Pages& pages : {rogue.pages, offered}) {
    for (size_t at = 0; at < pages.bytes(); ++at) {
      require(at % kPageBytes == 0 || pages.data()[at] == 0, "only its own data comes back");
    }
  }
  bait.expect(7);
}

}  // namespace

int main(int argc, char** argv) {
  return run_case(argc, argv,
                  {{"bad-greetings", bad_greetings},
                   {"silent-connections", silent_connections},
                   {"wild-calls", wild_calls},
                   {"scribbled-mailbox", scribbled_mailbox},
                   {"always-changing", always_answers<ParkOutcome::kChanging>},
                   {"always-shared", always_answers<ParkOutcome::kShared>},
                   {"dawdling", dawdling},
                   {"never-finishing", never_finishing},
                   {"blocking-userfault", blocking_userfault},
                   {"fishing", fishing}});
}
