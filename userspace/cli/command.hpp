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

inline constexpr const char* kVersion = "0.1.0";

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
  // What a call below declared, for the manual and for completion.
  struct Parameter : Label {
    enum Kind { kFlag, kValue, kValues, kRest };
    bool is_positional() const { return names[0] != '-'; }

    Kind kind;
    std::string default_value;
    std::vector<std::string> choices;
  };

  explicit Arguments(CLI::App& app) : app_(app) {}

  void flag(const char* names, bool& target, const std::string& help);
  // A target's value before parsing is its default.
  void text(const Label& label, std::string& target);
  void texts(const Label& label, std::vector<std::string>& target);
  void number(const Label& label, uint64_t& target);
  void choice(const Label& label, std::string& target, const std::vector<std::string>& choices);
  // Everything from the first positional argument on, untouched.
  void rest(const Label& label, std::vector<std::string>& target);

  // Keeps what follows "--" from the parser, if `rest` was declared. Returns the new argc.
  int take_rest(int argc, char** argv) const;

  const std::vector<Parameter>& declared() const { return declared_; }

 private:
  CLI::App& app_;
  std::vector<Parameter> declared_;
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
  bool is_hidden = false;  // for the installer and the shell, so help leaves it out
};

struct Registration {
  explicit Registration(const Command& command) noexcept;
};

struct Description : Command {
  std::vector<Arguments::Parameter> parameters;
};

// mpager itself, which is the group with an empty name, and then every command that is not hidden.
std::vector<Description> describe_commands();

int run_command_line(int argc, char** argv);

}  // namespace mpager::cli
