#pragma once

#include <arpa/inet.h>
#include <sys/socket.h>

#include <cstdint>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager {

inline sockaddr_in loopback_address(uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

// A TCP port on 127.0.0.1 that nobody uses at the moment.
inline uint16_t free_port() {
  sockaddr_in address = loopback_address(0);
  socklen_t size = sizeof address;
  const UniqueFd probe(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (::bind(probe.get(), reinterpret_cast<sockaddr*>(&address), size) != 0 ||
      ::getsockname(probe.get(), reinterpret_cast<sockaddr*>(&address), &size) != 0) {
    throw_errno("cannot find a free port");
  }
  return ntohs(address.sin_port);
}

// Empty if nobody listens there. A read on it gives up after a minute.
inline UniqueFd connect_to_port(uint16_t port) {
  UniqueFd socket(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const timeval patience{.tv_sec = 60};
  ::setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  const sockaddr_in address = loopback_address(port);
  return ::connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0
             ? std::move(socket)
             : UniqueFd();
}

}  // namespace mpager
