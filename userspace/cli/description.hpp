// Questions about the commands' descriptions, which help, the manual and completion ask.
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

// Such as "SIZE" or "on|off".
inline std::string value_name(const Parameter& parameter) {
  std::string choices;
  for (const std::string& choice : parameter.choices) {
    choices += (choices.empty() ? "" : "|") + choice;
  }
  return choices.empty() ? parameter.placeholder : choices;
}

inline std::string help_with_default(const Parameter& parameter) {
  const bool adds_default =
      !parameter.default_value.empty() && parameter.help.find("(default") == std::string::npos;
  return parameter.help + (adds_default ? " (default " + parameter.default_value + ")" : "");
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
