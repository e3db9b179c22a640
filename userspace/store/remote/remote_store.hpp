#pragma once

#include "userspace/store/store.hpp"

namespace mpager {

struct ServerReport {
  std::string summary;
  std::vector<std::string> outages;  // of servers that a run can start without
};

// Does all that a run does at its start and its end, and throws as that would.
ServerReport examine_remote_store(const StoreOptions& options);

}  // namespace mpager
