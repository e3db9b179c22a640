#pragma once

#include <string>

#include "common/base/error.hpp"

namespace mpager {

// Why this user has no broker, and the one thing to do next. `error` is from the service.
std::string missing_step(const SystemError& error);

}  // namespace mpager
