#include "userspace/cli/command.hpp"

#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <cstdio>
#include <map>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/cli/description.hpp"

namespace mpager::cli {
namespace {

constexpr Command kProgram{.name = "",
                           .summary = "Run real programs in less RAM than they want",
                           .example = "sudo mpager run --memory 100M -- sort -S 200M big.txt"};

std::map<std::string, Command>& commands() {
  static std::map<std::string, Command> by_name;
  return by_name;
}

CLI::Option* labelled(CLI::Option* option, const Parameter& parameter) {
  const bool is_required = parameter.need == Arguments::kRequired;
  return option->required(is_required)
      ->description(help_with_default(parameter))
      ->option_text(value_name(parameter) +
                    (is_required && !parameter.is_positional() ? " REQUIRED" : ""));
}

// Adds to the usage line what CLI11 does not parse, and so does not know of.
class UsageWithRest : public CLI::Formatter {
 public:
  explicit UsageWithRest(std::string rest) : rest_(std::move(rest)) {}

  std::string make_usage(const CLI::App* app, std::string name) const override {
    std::string usage = Formatter::make_usage(app, std::move(name));
    return usage.insert(usage.find_last_not_of('\n') + 1, " " + rest_);
  }

 private:
  std::string rest_;
};

// A required option that seems to be missing is more likely misspelled.
std::string cause_of(const CLI::ParseError& error, const CLI::App& app) {
  const std::vector<std::string> unknown = app.remaining(true);
  const bool is_misspelled = dynamic_cast<const CLI::RequiredError*>(&error) != nullptr &&
                             !unknown.empty() && unknown.front().starts_with('-');
  return is_misspelled ? CLI::ExtrasError({unknown.front()}).what() : error.what();
}

int complain(const std::string& message, int status) {
  fmt::print(stderr, "mpager: {}\n", message);
  return status;
}

// A full disk or closed pipe must not pass for a complete result.
void flush_results() {
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    throw_errno("cannot write to standard output");
  }
}

int perform(const Command& command, const Action& action) {
  try {
    const int status = action();
    flush_results();
    return status;
  } catch (const InputError& error) {
    return complain(error.what(), command.input_error_status);
  } catch (const std::bad_alloc&) {
    return complain("out of memory", command.failure_status);
  } catch (const std::exception& error) {
    return complain(error.what(), command.failure_status);
  }
}

// One word, or two for a command in a group.
std::string typed_command(int argc, char** argv) {
  const std::string first = argc > 1 ? argv[1] : "";
  const auto found = commands().find(first);
  const bool is_group = found != commands().end() && found->second.declare == nullptr;
  return is_group && argc > 2 && argv[2][0] != '-' ? first + " " + argv[2] : first;
}

}  // namespace

void Arguments::flag(const char* names, bool& target, const std::string& help) {
  declared_.push_back({{names, "", help}, Parameter::kFlag});
  app_.add_flag(names, target, help);
}

void Arguments::text(const Label& label, std::string& target) {
  declared_.push_back({label, Parameter::kValue, target});
  labelled(app_.add_option(label.names, target, label.help), declared_.back());
}

void Arguments::texts(const Label& label, std::vector<std::string>& target) {
  declared_.push_back({label, Parameter::kValues});
  labelled(app_.add_option(label.names, target, label.help), declared_.back())
      ->allow_extra_args(label.names[0] != '-');
}

void Arguments::number(const Label& label, uint64_t& target) {
  declared_.push_back({label, Parameter::kValue});
  // CLI11 would wrap "-1" around and read "010" as octal.
  const auto parse = [&target, name = label.names](const std::string& text) {
    const std::optional<uint64_t> number = parse_number<uint64_t>(text);
    if (!number) {
      throw CLI::ValidationError(name, fmt::format("'{}' is not a whole number from 0 up", text));
    }
    target = *number;
  };
  labelled(app_.add_option_function<std::string>(label.names, parse, label.help), declared_.back());
}

void Arguments::choice(const Label& label, std::string& target,
                       const std::vector<std::string>& choices) {
  declared_.push_back({label, Parameter::kValue, target, {choices.begin(), choices.end()}});
  labelled(app_.add_option(label.names, target, label.help), declared_.back())
      ->check(CLI::IsMember(declared_.back().choices));
}

void Arguments::rest(const Label& label, std::vector<std::string>& target) {
  declared_.push_back({label, Parameter::kRest});
  // As a positional option, CLI11 would split an argument such as "[a,b]" into a list.
  app_.prefix_command();
  const std::string usage = fmt::format("-- {} [{}...]", label.names, label.placeholder);
  app_.formatter(std::make_shared<UsageWithRest>(usage));
  app_.footer(fmt::format("Then:\n  {}  {}\n\n{}", usage, label.help, app_.get_footer()));
  app_.callback([&app = app_, &target, name = label.names] {
    std::vector<std::string> before_mark = app.remaining();
    if (!before_mark.empty() && before_mark.front().starts_with('-')) {
      throw CLI::ExtrasError({before_mark.front()});
    }
    // A "--" that comes after the first word belongs to the rest.
    target.insert(target.begin(), before_mark.begin(), before_mark.end());
    if (before_mark.empty() && !target.empty()) {
      target.erase(target.begin());
    }
    if (target.empty()) {
      throw CLI::RequiredError(name);
    }
  });
  rest_ = &target;
}

int Arguments::take_rest(int argc, char** argv) const {
  if (rest_ == nullptr) {
    return argc;
  }
  char** const mark = std::find(argv, argv + argc, std::string_view("--"));
  rest_->assign(mark, argv + argc);
  return static_cast<int>(mark - argv);
}

Registration::Registration(const Command& command) noexcept {
  commands().emplace(command.name, command);
}

std::vector<Description> describe_commands() {
  std::vector<Description> descriptions{{kProgram}};
  for (const auto& [name, command] : commands()) {
    if (!command.is_hidden) {
      CLI::App unused;
      Arguments arguments(unused);
      if (command.declare != nullptr) {
        command.declare(arguments);
      }
      descriptions.push_back({command, arguments.declared()});
    }
  }
  return descriptions;
}

int run_command_line(int argc, char** argv) {
  CLI::App app(kProgram.summary, "mpager");
  app.set_version_flag("--version", fmt::format("mpager {}", kVersion));
  app.footer(fmt::format("Example:\n  {}", kProgram.example));
  app.require_subcommand(1);
  const std::string name = typed_command(argc, argv);
  Action action;
  for (const auto& [each_name, command] : commands()) {
    const std::vector<std::string> words = split(each_name, ' ');
    CLI::App* const group = words.size() > 1 ? app.get_subcommand(words[0]) : &app;
    CLI::App* const parser = group->add_subcommand(words.back(), command.summary);
    parser->footer(fmt::format("Example:\n  {}", command.example));
    if (command.is_hidden) {
      parser->group("");
    }
    parser->require_subcommand(command.declare == nullptr ? 1 : 0, 1);
    if (command.declare == nullptr) {
      continue;
    }
    Arguments arguments(*parser);
    Action declared = command.declare(arguments);
    if (each_name == name) {
      action = std::move(declared);
      argc = arguments.take_rest(argc, argv);
    }
  }

  const auto chosen = commands().find(name);
  const bool known = chosen != commands().end();
  if (!known && !name.empty() && !name.starts_with('-')) {
    return complain(fmt::format("there is no command '{}'; see 'mpager --help'", name), 2);
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    return complain(
        fmt::format("{}; see 'mpager {}--help'", cause_of(error, app), known ? name + " " : ""),
        known ? chosen->second.input_error_status : 2);
  }
  return action ? perform(chosen->second, action)
                : complain("the command comes first; see 'mpager --help'", 2);
}

}  // namespace mpager::cli
