// Questions about the commands' descriptions, which the manual and completion both ask.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "userspace/cli/command.hpp"

namespace mpager::cli {

using Parameter = Arguments::Parameter;

inline bool is_group(const Command& command) { return command.declare == nullptr; }
inline bool is_internal(const Parameter& parameter) {
  return parameter.help.starts_with("Internal");
}

// "chain" and "gen" for "chain gen"; "" and "run" for "run".
inline std::string group_of(const Command& command) {
  const std::string name = command.name;
  return name.find(' ') == std::string::npos ? "" : name.substr(0, name.find(' '));
}
inline std::string last_word_of(const Command& command) {
  const std::string name = command.name;
  return name.substr(name.find(' ') + 1);
}

inline std::vector<Description> members_of(const Command& group) {
  std::vector<Description> members = describe_commands();
  std::erase_if(members, [&](const Command& each) {
    return *each.name == '\0' || group_of(each) != group.name;
  });
  return members;
}

}  // namespace mpager::cli
