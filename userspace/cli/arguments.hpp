// A command's arguments, which help, the man pages and completion also read.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <span>
#include <string>
#include <vector>

#include "userspace/cli/placeholders.hpp"

namespace mpager::cli {

// Both throw InputError.
uint64_t parse_whole(const std::string& text, uint64_t least = 0, uint64_t most = UINT64_MAX);
double parse_real(const std::string& text, double least = std::numeric_limits<double>::lowest(),
                  double most = std::numeric_limits<double>::max());

// A command declares its arguments, and then calls `parse_then`. What a target holds beforehand is
// its default.
class Arguments {
 public:
  // The man pages and completion leave out what is internal.
  enum Need { kOptional, kRequired, kInternal };
  // Called with each value that was typed. Throws InputError.
  using Setter = std::function<void(const std::string&)>;

  struct Label {
    const char* names;  // a positional argument has no leading dash
    Placeholder placeholder;
    std::string help;
    Need need = kOptional;
  };

  struct Parameter : Label {
    enum Kind { kFlag, kValue, kValues, kRest };

    bool is_positional() const { return names[0] != '-'; }
    // Such as "SIZE" or "on|off".
    std::string value_name() const;

    Kind kind;
    Setter set;
    bool* flag = nullptr;
    std::vector<std::string> choices;
    const char* needs = nullptr;     // an option that must be given too
    const char* excludes = nullptr;  // or must not
  };

  // Fills in the targets. False if the command is not to run, as after --help.
  using Parser = std::function<bool(std::span<const Parameter>)>;

  explicit Arguments(Parser parser) : parser_(std::move(parser)) {}

  // Each result is valid until the next declaration.
  Parameter& flag(const char* names, bool& target, const std::string& help);
  Parameter& value(const Label& label, Setter set, Parameter::Kind kind = Parameter::kValue);
  Parameter& text(Label label, std::string& target);
  Parameter& texts(const Label& label, std::vector<std::string>& target);
  Parameter& size(const Label& label, uint64_t& bytes);
  // Items divided by commas, which spaces may follow. The option may be repeated.
  Parameter& list(const Label& label, const Setter& add);
  Parameter& list(const Label& label, std::vector<std::string>& target);
  void choice(const Label& label, std::string& target, std::vector<std::string> choices);
  // Everything from the first positional argument on, untouched.
  void rest(const Label& label, std::vector<std::string>& target);

  // The target is a number or an optional one. The bounds are the least and the most, if any.
  Parameter& whole(const Label& label, auto& target, auto... bounds) {
    return value(label, [=, &target](auto& text) { target = parse_whole(text, bounds...); });
  }
  Parameter& real(const Label& label, auto& target, auto... bounds) {
    return value(label, [=, &target](auto& text) { target = parse_real(text, bounds...); });
  }

  // Returns the exit status, which is the action's if that runs.
  int parse_then(const auto& action) const { return parser_(declared_) ? action() : 0; }

 private:
  Parser parser_;
  std::vector<Parameter> declared_;
};

using Parameter = Arguments::Parameter;

}  // namespace mpager::cli
