#pragma once

#include <functional>
#include <string>

namespace mpager::sim {

struct Finding {
  std::string drill;
  bool skipped = false;
  std::string violation;  // empty if there was none
  std::string rule;
};

// Puts the policy through each drill in a child process, so call it before any thread starts. A
// plugin is never loaded into this process. Throws InputError if the SPEC is refused.
void check_policy(const std::string& spec, const std::function<void(const Finding&)>& tell);

}  // namespace mpager::sim
