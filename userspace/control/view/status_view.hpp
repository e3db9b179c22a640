// A run's status, as `to_json` gives it, in words for people. What a program or a plugin chose to
// call itself is escaped.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace mpager {

std::string summarize_ended_run(const std::string& json);
// What the user must hear even under --quiet; usually nothing.
std::string warn_about_ended_run(const std::string& json);
std::vector<std::string> warnings_about_run(const std::string& json);

std::string describe_live_run(const std::string& json);

// The whole numbers at the top level, by key.
std::map<std::string, uint64_t> counts_in(const std::string& json);

}  // namespace mpager
