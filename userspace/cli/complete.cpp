// Tells the shell how the last word of a command line may go on: the kind of an Offer, and then
// its words, a line each.
#include <fmt/format.h>

#include <algorithm>

#include "common/base/text.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

using Words = std::vector<std::string>;
using Parameters = std::vector<Parameter>;

Offer values_of(const Parameter& parameter, const Cursor& cursor) {
  const auto complete = parameter.placeholder.complete;
  return complete != nullptr ? complete(cursor) : Offer{.words = parameter.choices};
}

Words option_names(const Command& command) {
  Words names = command.name.empty() ? Words{"--help", "--version"} : Words{"--help"};
  for (const Parameter& parameter : command.parameters()) {
    if (!parameter.is_positional() && parameter.need != Arguments::kInternal) {
      std::ranges::copy(split(parameter.names, ','), std::back_inserter(names));
    }
  }
  return names;
}

const Parameter* option_with_value(const Parameters& parameters, const std::string& word) {
  const auto found = std::ranges::find_if(parameters, [&](const Parameter& parameter) {
    return !parameter.is_positional() && parameter.kind != Parameter::kFlag &&
           std::ranges::count(split(parameter.names, ','), word) > 0;
  });
  return found == parameters.end() ? nullptr : &*found;
}

const Parameter* positional(const Parameters& parameters, size_t index) {
  for (const Parameter& parameter : parameters) {
    if (parameter.is_positional() && (parameter.kind != Parameter::kValue || index-- == 0)) {
      return &parameter;
    }
  }
  return nullptr;
}

// The command's own arguments start at words[at].
Offer offer_arguments(const Command& command, const Words& words, size_t at) {
  const Parameters parameters = command.parameters();
  const size_t last = words.size() - 1;
  const std::string& typed = words[last];
  const Parameter* next = positional(parameters, 0);
  const bool takes_command = next != nullptr && next->kind == Parameter::kRest;
  for (size_t positionals = 0; at < last; ++at) {
    if (const Parameter* option = option_with_value(parameters, words[at])) {
      if (++at == last) {
        return values_of(*option, {typed});
      }
    } else if (takes_command && (words[at] == "--" || !words[at].starts_with('-'))) {
      return {fmt::format("command {}", at + (words[at] == "--" ? 2 : 1))};
    } else if (words[at] == "-" || !words[at].starts_with('-')) {
      next = positional(parameters, ++positionals);
    }
  }
  const std::string name = typed.substr(0, typed.find('='));
  if (const Parameter* option = option_with_value(parameters, name); option && name != typed) {
    Offer offer = values_of(*option, {typed.substr(name.size() + 1)});
    for (std::string& word : offer.words) {
      word.insert(0, name + "=");
    }
    return offer;
  }
  if (typed.starts_with('-') || next == nullptr || (takes_command && typed.empty())) {
    return {.words = option_names(command)};
  }
  return takes_command ? Offer{fmt::format("command {}", last + 1)}
                       : values_of(*next, {typed, words[last - 1]});
}

Offer offer_for(const Command& command, const Words& words, size_t at) {
  if (!command.is_group() || words[at].starts_with('-')) {
    return offer_arguments(command, words, at);
  }
  Words names;
  for (const Command* member : command.members()) {
    names.push_back(member->last_word());
    if (at + 1 < words.size() && words[at] == names.back()) {
      return offer_for(*member, words, at + 1);
    }
  }
  return {.words = at + 1 == words.size() ? names : Words()};
}

int complete(Arguments& arguments) {
  Words words;
  arguments.rest({"WORD", "WORD", "What follows 'mpager', up to the cursor", Arguments::kRequired},
                 words);
  return arguments.parse_then([&] {
    const Offer offer = offer_for(commands().at(""), words, 0);
    fmt::print("{}\n", offer.kind);
    for (const std::string& word : offer.words) {
      if (word.starts_with(words.back())) {
        fmt::print("{}\n", word);
      }
    }
    return 0;
  });
}

const Registration kComplete({.name = "complete",
                              .summary = "Complete a command line, for the shell",
                              .example = "mpager complete -- run --policy dom",
                              .run = complete,
                              .is_hidden = true});

}  // namespace
}  // namespace mpager::cli
