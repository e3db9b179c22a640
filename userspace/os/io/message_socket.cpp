#include "userspace/os/io/message_socket.hpp"

#include <sys/un.h>

#include <cstring>

#include "common/base/error.hpp"

namespace mpager {
namespace {

constexpr int kType = SOCK_SEQPACKET | SOCK_CLOEXEC;
constexpr size_t kMostFds = 3;

MessageSocket open_at(const std::string& address, int (*attach)(int, const sockaddr*, socklen_t),
                      UniqueFd fd) {
  sockaddr_un name{.sun_family = AF_UNIX};
  if (address.size() >= sizeof name.sun_path) {
    errno = ENAMETOOLONG;
    return {};
  }
  address.copy(name.sun_path, address.size());
  const auto length = static_cast<socklen_t>(sizeof name.sun_family + address.size());
  if (!fd || attach(fd.get(), reinterpret_cast<const sockaddr*>(&name), length) != 0) {
    return {};
  }
  return MessageSocket(std::move(fd));
}

}  // namespace

std::pair<MessageSocket, MessageSocket> MessageSocket::pair() {
  std::array<int, 2> fds{};
  if (::socketpair(AF_UNIX, kType, 0, fds.data()) != 0) {
    throw_errno("cannot create a socket");
  }
  return {MessageSocket(UniqueFd(fds[0])), MessageSocket(UniqueFd(fds[1]))};
}

MessageSocket MessageSocket::listen(const std::string& address) {
  return listen(address, UniqueFd(::socket(AF_UNIX, kType, 0)));
}

MessageSocket MessageSocket::listen(const std::string& address, UniqueFd unbound) {
  MessageSocket socket = open_at(address, ::bind, std::move(unbound));
  return socket && ::listen(socket.fd(), SOMAXCONN) == 0 ? std::move(socket) : MessageSocket();
}

MessageSocket MessageSocket::connect(const std::string& address, std::chrono::seconds patience) {
  UniqueFd fd(::socket(AF_UNIX, kType, 0));
  if (const timeval limit{.tv_sec = patience.count()}; fd && limit.tv_sec > 0) {
    ::setsockopt(fd.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
  }
  return open_at(address, ::connect, std::move(fd));
}

MessageSocket MessageSocket::connect_at_once(const std::string& address) {
  return open_at(address, ::connect, UniqueFd(::socket(AF_UNIX, kType | SOCK_NONBLOCK, 0)));
}

MessageSocket MessageSocket::accept() const {
  return MessageSocket(UniqueFd(::accept4(fd(), nullptr, nullptr, SOCK_CLOEXEC)));
}

ucred MessageSocket::peer() const {
  ucred peer{0, static_cast<uid_t>(-1), static_cast<gid_t>(-1)};
  socklen_t length = sizeof peer;
  ::getsockopt(fd(), SOL_SOCKET, SO_PEERCRED, &peer, &length);
  return peer;
}

bool MessageSocket::send(std::string_view message, std::span<const int> fds) const {
  iovec body{const_cast<char*>(message.data()), message.size()};
  msghdr header{.msg_iov = &body, .msg_iovlen = 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(kMostFds * sizeof(int))> rights{};
  if (!fds.empty()) {
    fds = fds.first(std::min(fds.size(), kMostFds));
    header.msg_control = rights.data();
    header.msg_controllen = CMSG_SPACE(fds.size_bytes());
    cmsghdr* first = CMSG_FIRSTHDR(&header);
    *first = {CMSG_LEN(fds.size_bytes()), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(CMSG_DATA(first), fds.data(), fds.size_bytes());
  }
  return ::sendmsg(fd(), &header, MSG_NOSIGNAL | MSG_DONTWAIT) >= 0;
}

std::optional<std::string> MessageSocket::receive(UniqueFd* fd) const {
  const ssize_t size = TEMP_FAILURE_RETRY(::recv(fd_.get(), nullptr, 0, MSG_PEEK | MSG_TRUNC));
  if (size <= 0) {
    return std::nullopt;
  }
  std::string message(static_cast<size_t>(size), '\0');
  iovec body{message.data(), message.size()};
  // The kernel closes the descriptors for which there is no room.
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> rights{};
  msghdr header{.msg_iov = &body,
                .msg_iovlen = 1,
                .msg_control = rights.data(),
                .msg_controllen = fd != nullptr ? CMSG_LEN(sizeof(int)) : 0};
  if (::recvmsg(fd_.get(), &header, MSG_CMSG_CLOEXEC) != size) {
    return std::nullopt;
  }
  const cmsghdr* first = CMSG_FIRSTHDR(&header);
  if (fd != nullptr && first != nullptr && first->cmsg_type == SCM_RIGHTS) {
    int received = -1;
    std::memcpy(&received, CMSG_DATA(first), sizeof received);
    fd->reset(received);
  }
  return message;
}

}  // namespace mpager
