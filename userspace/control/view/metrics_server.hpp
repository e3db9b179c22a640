#pragma once

#include <string>

namespace mpager {

// Answers GET /metrics on ADDRESS:PORT until the process is killed, with the runs that the target
// means at that moment. It says on standard error where it listens, since port 0 picks a free one.
[[noreturn]] void serve_metrics(const std::string& address, std::string target);

}  // namespace mpager
