#pragma once

#include <sys/epoll.h>

#include <cstdint>

#include "common/base/error.hpp"

namespace mpager {

// The set reports `tag` whenever `fd` is readable. `failure` starts the error's text.
inline void listen_for_input(int epoll, int fd, uint64_t tag, const char* failure) {
  epoll_event interest{.events = EPOLLIN, .data = {.u64 = tag}};
  if (::epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &interest) != 0) {
    throw_errno(failure);
  }
}

}  // namespace mpager
