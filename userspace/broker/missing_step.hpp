#pragma once

#include <string>

#include "common/base/error.hpp"

namespace mpager {

bool is_systemd_running();

// The one thing that this user must do next to have a broker, given how the service failed.
std::string missing_step(const SystemError& error);

}  // namespace mpager
