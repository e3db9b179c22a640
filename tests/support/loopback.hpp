#pragma once

#include <cstdint>

#include "common/system/unique_fd.hpp"

namespace mpager::testing {

// A TCP port on 127.0.0.1 that nobody uses at the moment.
uint16_t free_port();

// Empty if nobody listens there. A read on it gives up after a minute.
UniqueFd connect_to_port(uint16_t port);

}  // namespace mpager::testing
