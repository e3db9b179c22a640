// Clients that break the broker's protocol.
#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <csignal>
#include <thread>

#include "common/base/timeout.hpp"
#include "tests/userspace/broker/mock_machine.hpp"
#include "userspace/broker/broker.hpp"
#include "userspace/os/proc/proc_file.hpp"
#include "userspace/os/proc/process_tree.hpp"
#include "userspace/os/uffd/broker_link.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager::testing {
namespace {

// A raw call changes the user of one thread only.
MessageSocket connect_as_ann(const MockMachine& machine) {
  MessageSocket socket;
  std::jthread([&] {
    if (::syscall(SYS_setresgid, -1, MockMachine::kGroup, -1) == 0 &&
        ::syscall(SYS_setresuid, -1, MockMachine::kAnn, -1) == 0) {
      socket = MessageSocket::connect(machine.socket(), std::chrono::seconds(30));
    }
  }).join();
  ::prctl(PR_SET_DUMPABLE, 1);
  REQUIRE(socket);
  return socket;
}

// Nothing if the broker has hung up.
std::optional<int> next_answer(const MessageSocket& socket) {
  REQUIRE(Timeout(std::chrono::seconds(30)).await_input(socket.fd()));
  return socket.receive_record<int>();
}

MessageSocket greeted_client(const MockMachine& machine) {
  MessageSocket socket = connect_as_ann(machine);
  REQUIRE(next_answer(socket) == 0);
  return socket;
}

std::optional<int> answer_to(const MessageSocket& socket, std::string_view request,
                             const std::vector<int>& fds) {
  REQUIRE(socket.send(request, fds));
  return next_answer(socket);
}

void check_bob_is_served(const MockMachine& machine) {
  check_verified(run(machine.as("bob") + CommandLine{"mpager", "run", "--strict"} + kQuiet +
                     CommandLine{"sh", "-c", "/bin/echo verified"}));
}

TEST_CASE("broker clients: garbage ends the connection, and enables nothing") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  const UniqueFd userfault = Userfault::create_for_user_mode();
  for (const std::string& garbage : CommandLine{
           "", "enabl", "enable ", {"enable\0", 7}, "/etc/shadow", std::string(100'000, 'e')}) {
    CHECK(answer_to(greeted_client(machine), garbage, {userfault.get()}) == std::nullopt);
  }
  CHECK(answer_to(greeted_client(machine), kEnableRequest, {userfault.get()}) == 0);
  check_bob_is_served(machine);
}

TEST_CASE("broker clients: it acts on no other kind of descriptor, and keeps none") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  const MessageSocket client = greeted_client(machine);
  const UniqueFd userfault = Userfault::create_for_user_mode();
  write_file(machine / "work/anon_inode:[userfaultfd]", "");
  const UniqueFd others[] = {
      UniqueFd(::open((machine / "work/anon_inode:[userfaultfd]").c_str(), O_RDWR | O_CLOEXEC)),
      UniqueFd(::open("/proc/self/mem", O_RDWR | O_CLOEXEC)),
      UniqueFd(::open("/", O_PATH | O_CLOEXEC)),
      UniqueFd(::memfd_create("anon_inode:[userfaultfd]", MFD_CLOEXEC)),
      UniqueFd(::eventfd(0, EFD_CLOEXEC)),
      UniqueFd(static_cast<int>(::syscall(SYS_pidfd_open, machine.service(), 0))),
      UniqueFd(::fcntl(client.fd(), F_DUPFD_CLOEXEC, 0)),
      Userfault::open_device()};
  for (const UniqueFd& other : others) {
    CHECK(answer_to(client, kEnableRequest, {other.get(), userfault.get()}) == EBADF);
  }
  CHECK(answer_to(client, kEnableRequest, {userfault.get()}) == 0);
  // So one that another user has enabled cannot be changed.
  CHECK(answer_to(client, kEnableRequest, {userfault.get()}) == EINVAL);
  CHECK(answer_to(client, kEnableRequest, {}) == EBADF);
  REQUIRE(eventually([&] { return children_of(machine.service()).size() == 1; }));
  const pid_t broker = children_of(machine.service()).front();
  CHECK(numbered_entries(proc_path(broker, "fd")).size() == 1);
}

TEST_CASE("broker clients: one that never reads its answers is dropped") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  const MessageSocket client = greeted_client(machine);
  CHECK(eventually([&] {
    while (client.send(kEnableRequest)) {
    }
    return errno == EPIPE;
  }));
  check_bob_is_served(machine);
}

TEST_CASE("broker clients: one that sends its own socket and leaves keeps no process alive") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  ::kill(machine.service(), SIGSTOP);
  {
    const MessageSocket client = connect_as_ann(machine);
    CHECK(client.send("garbage"));
    CHECK(client.send(kEnableRequest, std::array{client.fd()}));
  }
  ::kill(machine.service(), SIGCONT);
  greeted_client(machine);
  CHECK(eventually([&] { return children_of(machine.service()).empty(); }));
}

TEST_CASE("broker clients: one user's connections are limited, and cost another user nothing") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  std::vector<MessageSocket> clients;
  for (int count = 0; count < kMostConnectionsOfUser; ++count) {
    clients.push_back(connect_as_ann(machine));
    // It still counts, since the descriptor in its greeting has not been taken.
    ::shutdown(clients.back().fd(), SHUT_WR);
  }
  CHECK(next_answer(connect_as_ann(machine)) == kTooManyConnections);
  const Outcome doctor = run(machine.as("ann") + CommandLine{"mpager", "doctor"});
  CHECK_MESSAGE(contains(doctor.out, "you have 512 connections"), doctor.out);
  check_bob_is_served(machine);
  clients.clear();
  CHECK(eventually([&] { return next_answer(connect_as_ann(machine)) == 0; }));
}

}  // namespace
}  // namespace mpager::testing
