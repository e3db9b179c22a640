// What `list` and `metrics` know of each run.
#pragma once

#include <sys/types.h>

#include <map>
#include <optional>
#include <string>
#include <vector>

namespace mpager {

// Any user can have written its texts.
struct RunSummary {
  // Nothing if the run does not answer, or is of a release that lacks the key.
  std::optional<double> number(const std::string& key) const;

  std::string name;  // its pid, if it was given none
  std::string user;
  pid_t pid = 0;
  bool answers = false;
  std::vector<std::string> command;
  std::string policy;
  // The status's own, with those of `recent` as "recent_stall_ns", and the number of "escapes".
  std::map<std::string, double> numbers;
};

// Of the runs that the target means, or of all if it is empty. They are asked together, so any
// number of hung runs costs one short wait. One that ends meanwhile is left out.
std::vector<RunSummary> summarize_runs(const std::string& target);

}  // namespace mpager
