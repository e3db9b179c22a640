#pragma once

#include <map>
#include <string>
#include <vector>

#include "userspace/cli/arguments.hpp"

namespace mpager::cli {

inline constexpr const char* kVersion = "0.1.0";

// Each is registered by a static Registration in the file that defines it. A command without `run`
// is a group, such as "chain", whose members have names such as "chain gen". mpager itself is the
// group with an empty name.
struct Command {
  bool is_group() const { return run == nullptr; }
  // "chain" and "gen" for "chain gen"; "" and "run" for "run".
  std::string group() const;
  std::string last_word() const;
  // Those that are not hidden.
  std::vector<const Command*> members() const;
  // To be read only: their targets are gone.
  std::vector<Parameter> parameters() const;

  std::string name;
  const char* summary;
  const char* example;
  int (*run)(Arguments&);  // does nothing but declare outside `parse_then`
  int input_error_status = 2;
  int failure_status = 1;
  bool is_hidden = false;  // for the installer and the shell, so help leaves it out
};

struct Registration {
  explicit Registration(const Command& command);
};

// By name.
const std::map<std::string, Command>& commands();

int run_command_line(int argc, char** argv);

}  // namespace mpager::cli
