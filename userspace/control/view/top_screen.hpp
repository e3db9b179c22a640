#pragma once

#include "userspace/control/control_client.hpp"

namespace mpager {

// Shows the run and takes keys, until either ends. Without a terminal, it prints the status once.
void show_top(const ControlClient& run);

}  // namespace mpager
