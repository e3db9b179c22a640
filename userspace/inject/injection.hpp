// Starts the shim in a process that no loader gives it to. The process is traced only meanwhile.
// Each call needs a thread of its own.
#pragma once

#include "userspace/code/call_sites.hpp"
#include "userspace/inject/shim_image.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager {

// For a thread that has been seized on its way to exec. `outcome` becomes readable when that has
// failed or is about to succeed. Returns false if a new program runs without the shim.
bool inject_at_exec(pid_t thread, const ShimImage& image, protocol::Invitation invitation,
                    int outcome);

// Throws an Error that names the cause, and leaves the process as it was.
void inject_into_running(pid_t pid, const ShimImage& image, const protocol::Invitation& invitation,
                         CallSites& sites);

}  // namespace mpager
