#pragma once

#include <unistd.h>

#include <cstdlib>
#include <string>

namespace mpager {

// The number of the user who typed sudo. Empty unless this process is root through sudo.
inline std::string sudo_invoker() {
  const char* const invoker = ::geteuid() == 0 ? std::getenv("SUDO_UID") : nullptr;
  return invoker != nullptr ? invoker : "";
}

}  // namespace mpager
