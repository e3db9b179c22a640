// Parses the command line and runs its command. CLI11 is slow to compile, so only this file has it.
#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <cstdio>

#include "common/base/error.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

using Words = std::vector<std::string>;

// As a positional option, CLI11 would split an argument such as "[a,b]" into a list. So it never
// sees what follows "--", and `words` loses that.
void add_rest(CLI::App& parser, const Parameter& rest, Words& words) {
  const auto mark = std::ranges::find(words, "--");
  const Words marked(mark, words.end());
  words.erase(mark, words.end());
  const std::string usage = fmt::format("-- {} [{}...]", rest.names, rest.value_name());
  parser.prefix_command();
  parser.formatter_fn([usage](const CLI::App* app, const std::string& name, auto mode) {
    std::string help = CLI::Formatter().make_help(app, name, mode);
    return help.insert(help.find('\n', help.find("Usage:")), " " + usage);
  });
  parser.footer(fmt::format("Then:\n  {}  {}\n\n{}", usage, rest.help, parser.get_footer()));
  parser.callback([&parser, &rest, marked] {
    Words given = parser.remaining();
    if (!given.empty() && given.front().starts_with('-')) {
      throw CLI::ExtrasError({given.front()});
    }
    // A "--" that comes after the first word belongs to the rest.
    const bool drops_mark = given.empty() && !marked.empty();
    given.insert(given.end(), marked.begin() + (drops_mark ? 1 : 0), marked.end());
    if (given.empty()) {
      throw CLI::RequiredError(rest.names);
    }
    std::ranges::for_each(given, rest.set);
  });
}

void add_option(CLI::App& parser, const Parameter& parameter) {
  const auto set = [&parameter](const Words& values) {
    try {
      std::ranges::for_each(values, parameter.set);
    } catch (const InputError& error) {
      throw CLI::ValidationError(parameter.names, error.what());
    }
    return true;
  };
  const bool is_required = parameter.need == Arguments::kRequired;
  CLI::Option* const option = parser.add_option(parameter.names, set, parameter.help);
  option->required(is_required)->type_name("TEXT");
  option->option_text(parameter.value_name() +
                      (is_required && !parameter.is_positional() ? " REQUIRED" : ""));
  if (parameter.kind == Parameter::kValues) {
    option->expected(1, -1)->allow_extra_args(parameter.is_positional());
  }
  if (!parameter.choices.empty()) {
    option->check(CLI::IsMember(parameter.choices));
  }
}

void check_companions(const CLI::App& parser, const Parameter& parameter) {
  const auto is_given = [&](const char* name) { return parser.count(name) > 0; };
  if (parameter.needs && is_given(parameter.names) && !is_given(parameter.needs)) {
    throw InputError(fmt::format("{} needs {}", parameter.names, parameter.needs));
  }
  if (parameter.excludes && is_given(parameter.names) && is_given(parameter.excludes)) {
    throw InputError(fmt::format("choose one of {} and {}", parameter.excludes, parameter.names));
  }
}

// A required option that seems to be missing is more likely misspelled.
std::string cause_of(const CLI::ParseError& error, const CLI::App& app) {
  const Words unknown = app.remaining(true);
  const bool is_misspelled = dynamic_cast<const CLI::RequiredError*>(&error) != nullptr &&
                             !unknown.empty() && unknown.front().starts_with('-');
  return is_misspelled ? CLI::ExtrasError({unknown.front()}).what() : error.what();
}

// Returns the parser of the chosen one.
CLI::App& add_commands(CLI::App& app, const Command& chosen) {
  std::map<std::string, CLI::App*> parsers;
  for (const auto& [name, command] : commands()) {
    CLI::App* const parser =
        name.empty() ? &app : parsers.at(command.group())->add_subcommand(command.last_word());
    parser->description(command.summary)->footer(fmt::format("Example:\n  {}", command.example));
    parser->require_subcommand(command.is_group() ? 1 : 0, 1);
    if (command.is_hidden) {
      parser->group("");
    }
    parsers[name] = parser;
  }
  return *parsers.at(chosen.name);
}

// False if help or the version was asked for, and has been printed.
bool parse(const Command& command, std::span<const Parameter> parameters, Words words) {
  CLI::App app("", "mpager");
  app.set_version_flag("--version", fmt::format("mpager {}", kVersion));
  CLI::App& parser = add_commands(app, command);
  for (const Parameter& parameter : parameters) {
    if (parameter.kind == Parameter::kFlag) {
      parser.add_flag(parameter.names, *parameter.flag, parameter.help);
    } else if (parameter.kind == Parameter::kRest) {
      add_rest(parser, parameter, words);
    } else {
      add_option(parser, parameter);
    }
  }
  try {
    app.parse(Words(words.rbegin(), words.rend()));
  } catch (const CLI::Success& request) {
    app.exit(request);
    return false;
  } catch (const CLI::ParseError& error) {
    throw InputError(fmt::format("{}; see 'mpager {}{}--help'", cause_of(error, app), command.name,
                                 command.name.empty() ? "" : " "));
  }
  for (const Parameter& parameter : parameters) {
    check_companions(parser, parameter);
  }
  return true;
}

// One word, or two for a command in a group.
std::string typed_command(Words words) {
  std::erase_if(words, [](const std::string& word) { return word == "--help" || word == "-h"; });
  std::string name;
  for (const std::string& word : words) {
    if (word.starts_with('-') || !commands().contains(name) || !commands().at(name).is_group()) {
      break;
    }
    name += (name.empty() ? "" : " ") + word;
  }
  return name;
}

int run(const Command& command, const Words& words) {
  Arguments arguments([&](auto parameters) { return parse(command, parameters, words); });
  const auto refuse = []() -> int {
    throw InputError("the command comes first; see 'mpager --help'");
  };
  const int status = command.is_group() ? arguments.parse_then(refuse) : command.run(arguments);
  // A full disk or closed pipe must not pass for a complete result.
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    throw_errno("cannot write to standard output");
  }
  return status;
}

int complain(const std::string& message, int status) {
  fmt::print(stderr, "mpager: {}\n", message);
  return status;
}

}  // namespace

int run_command_line(int argc, char** argv) {
  const Words words(argv + std::min(argc, 1), argv + argc);
  const std::string name = typed_command(words);
  if (!commands().contains(name)) {
    return complain(fmt::format("there is no command '{}'; see 'mpager --help'", name), 2);
  }
  const Command& command = commands().at(name);
  try {
    return run(command, words);
  } catch (const InputError& error) {
    return complain(error.what(), command.input_error_status);
  } catch (const std::bad_alloc&) {
    return complain("out of memory", command.failure_status);
  } catch (const std::exception& error) {
    return complain(error.what(), command.failure_status);
  }
}

}  // namespace mpager::cli
