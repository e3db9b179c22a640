#include "userspace/broker/broker.hpp"

#include <linux/sockios.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <map>
#include <thread>

#include "common/system/pending_signals.hpp"
#include "userspace/os/uffd/broker_link.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager {
namespace {

constexpr std::chrono::milliseconds kBrokerPause{100};

int socket_option(int fd, int option) {
  int value = -1;
  socklen_t length = sizeof value;
  ::getsockopt(fd, SOL_SOCKET, option, &value, &length);
  return value;
}

bool lend_device(const MessageSocket& client) {
  const UniqueFd device = Userfault::open_device();
  if (!device) {
    client.send_record(int{errno});
    return false;
  }
  return client.send_record(0, std::array{device.get()});
}

// Until the client sends anything else, or stops reading.
void answer_requests(const MessageSocket& client) {
  for (UniqueFd fd; client.receive(&fd) == kEnableRequest; fd.reset()) {
    if (!client.send_record(enable_if_userfault(fd.get()))) {
      return;
    }
  }
}

// The kernel limits the descriptors that root has sent and nobody has taken. So a client that
// leaves its greeting unread keeps this process, which counts among its connections.
void hang_up(const MessageSocket& client) {
  ::shutdown(client.fd(), SHUT_RDWR);
  for (int unread = 0; ::ioctl(client.fd(), SIOCOUTQ, &unread) == 0 && unread > 0;) {
    // A message may hold the client's own end open.
    ::recv(client.fd(), nullptr, 0, MSG_DONTWAIT);
    std::this_thread::sleep_for(kBrokerPause);
  }
}

// It runs in a process of its own, since even closing a client's descriptor can block.
[[noreturn]] void serve_client(int socket) noexcept {
  ::prctl(PR_SET_NAME, "mpager-broker");
  (void)!::chdir("/");
  const MessageSocket client{UniqueFd(::dup2(socket, STDIN_FILENO))};
  ::close_range(STDIN_FILENO + 1, ~0U, 0);
  if (lend_device(client)) {
    answer_requests(client);
    hang_up(client);
  }
  ::_exit(0);
}

// The child waits until this process has closed its copy. The last to close a socket also closes
// the descriptors that are queued on it.
pid_t hand_to_child(MessageSocket client, bool is_welcome) {
  auto [held, awaited] = MessageSocket::pair();
  const pid_t child = ::fork();
  if (child == 0) {
    held.close();
    awaited.receive();
    if (is_welcome) {
      serve_client(client.fd());
    }
    client.send_record(kTooManyConnections);
    ::_exit(0);
  }
  client.close();
  return child;
}

[[noreturn]] void serve_everyone(const MessageSocket& listener) {
  std::signal(SIGCHLD, SIG_IGN);
  std::map<pid_t, uid_t> user_of_child;
  while (true) {
    pollfd ready{listener.fd(), POLLIN};  // systemd's socket may not block
    ::poll(&ready, 1, -1);
    MessageSocket client = listener.accept();
    if (!client) {
      if ((ready.revents & POLLHUP) != 0) {
        throw Error("the broker's socket was shut down");
      }
      std::this_thread::sleep_for(kBrokerPause);
      continue;
    }
    std::erase_if(user_of_child,
                  [](const auto& child) { return ::waitpid(child.first, nullptr, WNOHANG) != 0; });
    const uid_t user = client.peer().uid;
    const bool is_welcome = std::ranges::count_if(user_of_child, [&](const auto& child) {
                              return child.second == user;
                            }) < kMostConnectionsOfUser;
    if (const pid_t child = hand_to_child(std::move(client), is_welcome); child > 0 && is_welcome) {
      user_of_child[child] = user;
    }
  }
}

}  // namespace

void run_broker() {
  if (socket_option(STDIN_FILENO, SO_DOMAIN) != AF_UNIX ||
      socket_option(STDIN_FILENO, SO_TYPE) != SOCK_SEQPACKET) {
    throw InputError(
        "the broker's standard input must be a Unix seqpacket socket; systemd or 'mpager run' "
        "starts it with one");
  }
  const MessageSocket socket{UniqueFd(STDIN_FILENO)};
  if (socket_option(STDIN_FILENO, SO_ACCEPTCONN) == 1) {
    serve_everyone(socket);
  }
  start_broker_for(socket);
}

void start_broker_for(const MessageSocket& client) {
  const pid_t parent = ::fork();
  if (parent == 0) {
    const sigset_t all = all_signals();  // they are meant for the program
    ::sigprocmask(SIG_BLOCK, &all, nullptr);
    ::setsid();
    if (::fork() == 0) {
      serve_client(client.fd());
    }
    ::_exit(0);
  }
  if (parent < 0) {
    throw_errno("cannot start the broker");
  }
  ::waitpid(parent, nullptr, 0);
}

int enable_if_userfault(int fd) {
  return Userfault::is_userfault(fd) ? Userfault::enable(fd, kProcessFeatures) : EBADF;
}

}  // namespace mpager
