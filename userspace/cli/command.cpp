#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

std::map<std::string, Command>& registered() {
  static std::map<std::string, Command> by_name;
  return by_name;
}

const Registration kProgram({.name = "",
                             .summary = "Run real programs in less RAM than they want",
                             .example = "mpager run --memory 100M -- sort -S 200M big.txt"});

}  // namespace

Registration::Registration(const Command& command) { registered().emplace(command.name, command); }

const std::map<std::string, Command>& commands() { return registered(); }

std::string Command::group() const {
  return name.find(' ') == std::string::npos ? "" : name.substr(0, name.find(' '));
}

std::string Command::last_word() const { return name.substr(name.find(' ') + 1); }

std::vector<const Command*> Command::members() const {
  std::vector<const Command*> members;
  for (const auto& [other_name, other] : commands()) {
    if (!other_name.empty() && !other.is_hidden && other.group() == name) {
      members.push_back(&other);
    }
  }
  return members;
}

std::vector<Parameter> Command::parameters() const {
  std::vector<Parameter> parameters;
  Arguments arguments([&](std::span<const Parameter> declared) {
    parameters.assign(declared.begin(), declared.end());
    return false;
  });
  if (!is_group()) {
    run(arguments);
  }
  return parameters;
}

}  // namespace mpager::cli
