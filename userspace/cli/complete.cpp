// Tells the shell how the last word of a command line may go on. The first line of the answer is
// "words", and the others are those; or it is "files", "folders", "users", or "command N" if
// another program's command line starts at word N.
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <memory>

#include "common/base/text.hpp"
#include "common/policy/registry.hpp"
#include "userspace/cli/description.hpp"
#include "userspace/control/run_folder.hpp"

namespace mpager::cli {
namespace {

using Words = std::vector<std::string>;

struct Answer {
  std::string kind = "words";
  Words words;  // whether or not they fit what was typed
};

Answer with_prefix(const std::string& prefix, Answer answer) {
  for (std::string& word : answer.words) {
    word.insert(0, prefix);
  }
  return answer;
}

// The next part of name:key=value, in the last item of a list.
Answer policy_specs(const std::string& typed, bool live_only) {
  const std::string spec = typed.substr(typed.rfind(',') + 1);
  if (spec.starts_with('.') || spec.find('/') != std::string::npos) {
    return {"files"};
  }
  const Words parts = split(spec, ':');
  Words words;
  for (const PolicyHandle& policy : builtin_policies()) {
    if (parts.size() == 1 && (!live_only || is_live(*policy))) {
      words.emplace_back(policy->name);
    } else if (parts.size() > 1 && parts.front() == policy->name) {
      for (const mpager_param& param : params_of(*policy)) {
        for (const std::string& choice : split(or_empty(param.choices), '|')) {
          words.push_back(fmt::format("{}={}", param.name, choice));
        }
      }
    }
  }
  return with_prefix(typed.substr(0, typed.size() - parts.back().size()), {.words = words});
}

Words run_names() {
  Words names;
  for (const std::string& path : control_paths_of(::geteuid())) {
    if (MessageSocket::connect(path)) {
      names.push_back(std::filesystem::path(path).filename());
    }
  }
  return names;
}

// Where the help of a value starts with a bare list, such as "text|csv" or "hub, ring".
Words words_listed_in(const std::string& help) {
  const std::string list = help.substr(0, help.find(';'));
  Words words = split(list, list.find('|') != std::string::npos ? '|' : ',');
  for (std::string& word : words) {
    word.erase(0, word.find_first_not_of(' '));
    if (words.size() == 1 || word.find(' ') != std::string::npos) {
      return {};
    }
  }
  return words;
}

Answer values_of(const Command& command, const Parameter& parameter, const std::string& previous,
                 const std::string& typed) {
  const std::string_view name = command.name;
  const std::string_view kind = parameter.placeholder;
  if (!parameter.choices.empty()) {
    return {.words = parameter.choices};
  }
  if (kind.starts_with("SPEC") && (name != "ctl" || previous == "policy")) {
    return policy_specs(typed, name == "run" || name == "ctl" || name == "bench");
  }
  if (kind == "NAME|PID") {
    return {.words = run_names()};
  }
  if (kind == "FILE" || kind == "TRACE" || kind == "STATS") {
    return {"files"};
  }
  return kind == "DIR"    ? Answer{"folders"}
         : kind == "USER" ? Answer{"users"}
                          : Answer{.words = words_listed_in(parameter.help)};
}

Words option_names(const Description& command) {
  Words names{"--help"};
  if (*command.name == '\0') {
    names.emplace_back("--version");
  }
  for (const Parameter& parameter : command.parameters) {
    if (!parameter.is_positional() && !is_internal(parameter)) {
      std::ranges::copy(split(parameter.names, ','), std::back_inserter(names));
    }
  }
  return names;
}

const Parameter* option_with_value(const Description& command, const std::string& word) {
  const auto found = std::ranges::find_if(command.parameters, [&](const Parameter& parameter) {
    return !parameter.is_positional() && parameter.kind != Parameter::kFlag &&
           std::ranges::count(split(parameter.names, ','), word) > 0;
  });
  return found == command.parameters.end() ? nullptr : &*found;
}

const Parameter* positional(const Description& command, size_t index) {
  for (const Parameter& parameter : command.parameters) {
    if (parameter.is_positional() && (parameter.kind != Parameter::kValue || index-- == 0)) {
      return &parameter;
    }
  }
  return nullptr;
}

// The command's own arguments start at words[at].
Answer complete_arguments(const Description& command, const Words& words, size_t at) {
  const size_t last = words.size() - 1;
  const std::string& typed = words[last];
  const Parameter* next = positional(command, 0);
  const bool takes_command = next != nullptr && next->kind == Parameter::kRest;
  for (size_t positionals = 0; at < last; ++at) {
    if (const Parameter* option = option_with_value(command, words[at])) {
      if (++at == last) {
        return values_of(command, *option, "", typed);
      }
    } else if (takes_command && (words[at] == "--" || !words[at].starts_with('-'))) {
      return {fmt::format("command {}", at + (words[at] == "--" ? 2 : 1))};
    } else if (words[at] == "-" || !words[at].starts_with('-')) {
      next = positional(command, ++positionals);
    }
  }
  const std::string name = typed.substr(0, typed.find('='));
  if (const Parameter* option = option_with_value(command, name); option && name != typed) {
    return with_prefix(name + "=", values_of(command, *option, "", typed.substr(name.size() + 1)));
  }
  if (typed.starts_with('-') || next == nullptr || (takes_command && typed.empty())) {
    return {.words = option_names(command)};
  }
  return takes_command ? Answer{fmt::format("command {}", last + 1)}
                       : values_of(command, *next, words[last - 1], typed);
}

Answer complete(const Description& command, const Words& words, size_t at) {
  if (!is_group(command) || words[at].starts_with('-')) {
    return complete_arguments(command, words, at);
  }
  Words names;
  for (const Description& member : members_of(command)) {
    names.push_back(last_word_of(member));
    if (at + 1 < words.size() && words[at] == names.back()) {
      return complete(member, words, at + 1);
    }
  }
  return {.words = at + 1 == words.size() ? names : Words()};
}

Action declare(Arguments& arguments) {
  const auto words = std::make_shared<Words>();
  arguments.rest({"WORD", "WORD", "What follows 'mpager', up to the cursor", Arguments::kRequired},
                 *words);
  return [words] {
    const Answer answer = complete(describe_commands().front(), *words, 0);
    fmt::print("{}\n", answer.kind);
    for (const std::string& word : answer.words) {
      if (word.starts_with(words->back())) {
        fmt::print("{}\n", word);
      }
    }
    return 0;
  };
}

const Registration kComplete({.name = "complete",
                              .summary = "Complete a command line, for the shell",
                              .example = "mpager complete -- run --policy dom",
                              .declare = declare,
                              .is_hidden = true});

}  // namespace
}  // namespace mpager::cli
