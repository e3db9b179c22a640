#include "userspace/launcher/signals/notify_relay.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <climits>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <optional>
#include <system_error>
#include <thread>
#include <vector>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager {
namespace {

constexpr char kNotifyVariable[] = "NOTIFY_SOCKET";
constexpr std::string_view kMainPid = "MAINPID=";
constexpr int kDatagrams = SOCK_DGRAM | SOCK_CLOEXEC;
constexpr size_t kMostPassedFds = 253;  // the kernel's limit
// More than a socket queues, and yet no sender can keep the supervisor from its other work.
constexpr int kMostNoticesAtOnce = 1024;
constexpr timeval kLongestSend{.tv_sec = 5};

struct Notice {
  std::string text;
  std::vector<UniqueFd> fds;  // for FDSTORE=1 and BARRIER=1
  pid_t sender = 0;
};

using Ancillary = std::array<char, CMSG_SPACE(kMostPassedFds * sizeof(int)) +  //
                                       CMSG_SPACE(sizeof(ucred))>;

// One that is too long for systemd comes from nobody.
std::optional<Notice> receive_notice(const UniqueFd& socket) {
  std::array<char, PIPE_BUF> text;
  iovec body{text.data(), text.size()};
  alignas(cmsghdr) Ancillary ancillary;
  msghdr header{.msg_iov = &body,
                .msg_iovlen = 1,
                .msg_control = ancillary.data(),
                .msg_controllen = ancillary.size()};
  const ssize_t size = ::recvmsg(socket.get(), &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  if (size < 0) {
    return std::nullopt;
  }
  Notice notice{.text = std::string(text.data(), size)};
  for (cmsghdr* part = CMSG_FIRSTHDR(&header); part != nullptr; part = CMSG_NXTHDR(&header, part)) {
    std::vector<int> words((part->cmsg_len - CMSG_LEN(0)) / sizeof(int));
    std::memcpy(words.data(), CMSG_DATA(part), words.size() * sizeof(int));
    if (part->cmsg_type == SCM_RIGHTS) {
      notice.fds = std::vector<UniqueFd>(words.begin(), words.end());
    } else if (part->cmsg_type == SCM_CREDENTIALS && (header.msg_flags & MSG_TRUNC) == 0) {
      notice.sender = words.front();
    }
  }
  return notice;
}

// With no address, to the socket's peer. The program's own call has long returned, so nobody can be
// told of a failure.
void send_notice(const UniqueFd& socket, Notice& notice, const std::string& address = "") {
  sockaddr_un name{.sun_family = AF_UNIX};
  iovec body{notice.text.data(), notice.text.size()};
  msghdr header{.msg_iov = &body, .msg_iovlen = 1};
  if (!address.empty()) {
    header.msg_name = &name;
    header.msg_namelen = sizeof name.sun_family + address.copy(name.sun_path, sizeof name.sun_path);
  }
  alignas(cmsghdr) Ancillary ancillary{};
  if (!notice.fds.empty()) {
    std::vector<int> fds(notice.fds.size());
    std::ranges::transform(notice.fds, fds.begin(), &UniqueFd::get);
    const size_t bytes = fds.size() * sizeof(int);
    header.msg_control = ancillary.data();
    header.msg_controllen = CMSG_SPACE(bytes);
    cmsghdr* const rights = CMSG_FIRSTHDR(&header);
    *rights = {CMSG_LEN(bytes), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(CMSG_DATA(rights), fds.data(), bytes);
  }
  TEMP_FAILURE_RETRY(::sendmsg(socket.get(), &header, MSG_NOSIGNAL));
}

pid_t main_named_in(const std::string& text) {
  for (const std::string& line : split(text, '\n')) {
    if (line.starts_with(kMainPid)) {
      return parse_number<pid_t>(line.substr(kMainPid.size())).value_or(0);
    }
  }
  return 0;
}

// Also MAINPIDFD= and MAINPIDFDID=. systemd would watch a process whose end it is never told of.
std::string without_main_pid(const std::string& text) {
  std::vector<std::string> lines = split(text, '\n');
  std::erase_if(lines, [](const std::string& line) { return line.starts_with("MAINPID"); });
  return fmt::format("{}", fmt::join(lines, "\n"));
}

bool is_in_tree(pid_t pid) { return std::ranges::count(descendants_of(::getpid()), pid) > 0; }

struct Envelope {
  pid_t sender = 0;
  bool has_fds = false;
};

// It leaves no room for descriptors, so that none enters the table that the pager shares.
std::optional<Envelope> peek_at_notice(const UniqueFd& socket) {
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(ucred))> ancillary{};
  msghdr header{.msg_control = ancillary.data(), .msg_controllen = ancillary.size()};
  if (::recvmsg(socket.get(), &header, MSG_DONTWAIT | MSG_PEEK) < 0) {
    return std::nullopt;
  }
  ucred sender{};
  std::memcpy(&sender, ancillary.data() + CMSG_LEN(0), sizeof sender);
  return Envelope{sender.pid, (header.msg_flags & MSG_CTRUNC) != 0};
}

// Letting go of a descriptor can block for as long as its sender likes. The kernel does that last,
// after it has written the flags, which thus tell that the notice has left the queue.
void discard_on_other_thread(const UniqueFd& socket) {
  constexpr int kUnwritten = -1;
  const auto header = std::make_shared<msghdr>(msghdr{.msg_flags = kUnwritten});
  const auto discard = [header, fd = socket.get()] {
    TEMP_FAILURE_RETRY(::recvmsg(fd, header.get(), MSG_DONTWAIT));
    std::atomic_ref(header->msg_flags).store(0);
  };
  try {
    std::thread(discard).detach();
  } catch (const std::system_error&) {
    discard();
  }
  while (std::atomic_ref(header->msg_flags).load() == kUnwritten) {
    std::this_thread::yield();
  }
}

void set_option(const UniqueFd& socket, int option, const auto& value) {
  if (::setsockopt(socket.get(), SOL_SOCKET, option, &value, sizeof value) != 0) {
    throw_errno("cannot make a socket for the service's notifications");
  }
}

// An abstract name that the kernel picks needs no writable folder, which a service may lack.
std::string bind_to_any_name(const UniqueFd& socket) {
  sockaddr_un name{.sun_family = AF_UNIX};
  socklen_t length = sizeof name;
  auto* const address = reinterpret_cast<sockaddr*>(&name);
  if (::bind(socket.get(), address, sizeof name.sun_family) != 0 ||
      ::getsockname(socket.get(), address, &length) != 0) {
    throw_errno("cannot listen for the service's notifications");
  }
  return "@" + std::string(name.sun_path + 1, length - sizeof name.sun_family - 1);
}

}  // namespace

NotifyRelay::NotifyRelay() : manager_(or_empty(std::getenv(kNotifyVariable))) {
  if (manager_.starts_with('@')) {
    manager_.front() = '\0';
  } else if (!manager_.starts_with('/')) {
    return;
  }
  std::array pair{-1, -1};
  ::socketpair(AF_UNIX, kDatagrams, 0, pair.data());
  to_front_.reset(pair[0]);
  front_inbox_.reset(pair[1]);
  inbox_.reset(::socket(AF_UNIX, kDatagrams, 0));
  to_manager_.reset(::socket(AF_UNIX, kDatagrams, 0));
  set_option(to_front_, SO_SNDTIMEO, kLongestSend);
  set_option(to_manager_, SO_SNDTIMEO, kLongestSend);
  set_option(inbox_, SO_PASSCRED, 1);
  ::setenv(kNotifyVariable, bind_to_any_name(inbox_).c_str(), 1);
}

pid_t NotifyRelay::pass_on_from_tree(pid_t main) const {
  for (int count = 0; inbox_ && count < kMostNoticesAtOnce; ++count) {
    const std::optional<Envelope> next = peek_at_notice(inbox_);
    if (!next) {
      break;
    }
    if (next->has_fds && (main == 0 || next->sender != main) && !is_in_tree(next->sender)) {
      discard_on_other_thread(inbox_);
      continue;
    }
    std::optional<Notice> notice = receive_notice(inbox_);
    if (!notice) {
      break;
    }
    const pid_t named = main_named_in(notice->text);
    if (main != 0 && notice->sender == main) {
      main = named != 0 && is_in_tree(named) ? named : main;
      notice->text = without_main_pid(notice->text);
      send_notice(to_front_, *notice);
    } else if (is_in_tree(notice->sender)) {
      if (main != 0 && named == main) {
        notice->text = without_main_pid(notice->text);
      }
      send_notice(to_manager_, *notice, manager_);
    }
  }
  return main;
}

void NotifyRelay::pass_on_as_main() const {
  while (std::optional<Notice> notice = receive_notice(front_inbox_)) {
    send_notice(to_manager_, *notice, manager_);
  }
}

bool is_started_by_systemd(pid_t pid) {
  return parse_number<pid_t>(or_empty(std::getenv("SYSTEMD_EXEC_PID"))) == pid;
}

}  // namespace mpager
