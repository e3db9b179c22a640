#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <string>
#include <vector>

namespace CLI {
class App;
}

namespace mpager::cli {

// Declares a command's arguments. It keeps CLI11, which is slow to compile, in one file.
class Arguments {
 public:
  enum Need { kOptional, kRequired };
  // `names` without a leading dash declares a positional argument.
  struct Label {
    const char* names;
    const char* placeholder;
    std::string help;
    Need need = kOptional;
  };

  explicit Arguments(CLI::App& app) : app_(app) {}

  void flag(const char* names, bool& target, const std::string& help);
  // A target's value before parsing is its default.
  void text(const Label& label, std::string& target);
  void texts(const Label& label, std::vector<std::string>& target);
  void number(const Label& label, uint64_t& target);
  void choice(const Label& label, std::string& target, std::initializer_list<const char*> choices);
  // Everything from the first positional argument on, untouched.
  void rest(const Label& label, std::vector<std::string>& target);

  // Keeps what follows "--" from the parser, if `rest` was declared. Returns the new argc.
  int take_rest(int argc, char** argv) const;

 private:
  CLI::App& app_;
  std::vector<std::string>* rest_ = nullptr;
};

// Runs a command whose arguments have been parsed, and returns its exit status.
using Action = std::function<int()>;

// One file defines each command, and registers it with a static Registration. A command without
// `declare` is a group, such as "chain", whose members have names such as "chain gen".
struct Command {
  const char* name;
  const char* summary;
  const char* example;
  Action (*declare)(Arguments&);
  int input_error_status = 2;
  int failure_status = 1;
};

struct Registration {
  explicit Registration(const Command& command) noexcept;
};

int run_command_line(int argc, char** argv);

}  // namespace mpager::cli
