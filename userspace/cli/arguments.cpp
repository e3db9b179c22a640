#include "userspace/cli/arguments.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"

namespace mpager::cli {
namespace {

template <typename Number>
Number parse_within(const std::string& text, const char* noun, Number least, Number most) {
  const std::optional<Number> number = parse_number<Number>(text);
  if (number && *number >= least && *number <= most) {
    return *number;
  }
  std::string bounds;
  if (most != std::numeric_limits<Number>::max()) {
    bounds = fmt::format(" from {} to {}", least, most);
  } else if (std::is_integral_v<Number> || least != std::numeric_limits<Number>::lowest()) {
    bounds = fmt::format(" of at least {}", least);
  }
  throw InputError(fmt::format("'{}' is not a {}{}", excerpt(text), noun, bounds));
}

Arguments::Setter append_to(std::vector<std::string>& target) {
  return [&target](const std::string& text) { target.push_back(text); };
}

}  // namespace

uint64_t parse_whole(const std::string& text, uint64_t least, uint64_t most) {
  return parse_within(text, "whole number", least, most);
}

double parse_real(const std::string& text, double least, double most) {
  return parse_within(text, "number", least, most);
}

std::string Parameter::value_name() const {
  return choices.empty() ? placeholder.name : fmt::to_string(fmt::join(choices, "|"));
}

Parameter& Arguments::flag(const char* names, bool& target, const std::string& help) {
  return declared_.emplace_back(Parameter{{names, "", help}, Parameter::kFlag, {}, &target});
}

Parameter& Arguments::value(const Label& label, Setter set, Parameter::Kind kind) {
  return declared_.emplace_back(Parameter{label, kind, std::move(set)});
}

Parameter& Arguments::text(Label label, std::string& target) {
  label.help += target.empty() ? "" : " (default " + target + ")";
  return value(label, [&target](const std::string& text) { target = text; });
}

Parameter& Arguments::texts(const Label& label, std::vector<std::string>& target) {
  return value(label, append_to(target), Parameter::kValues);
}

Parameter& Arguments::size(const Label& label, uint64_t& bytes) {
  return value(label, [&bytes](const std::string& text) {
    bytes = parse_size(text);
    if (bytes == 0) {
      throw InputError("it must be at least 1");
    }
  });
}

Parameter& Arguments::list(const Label& label, const Setter& add) {
  const auto add_each = [add](const std::string& list) {
    for (const std::string& item : split(list, ',')) {
      const size_t start = item.find_first_not_of(' ');
      if (start == std::string::npos) {
        throw InputError(fmt::format("the list '{}' has an empty item", excerpt(list)));
      }
      add(item.substr(start));
    }
  };
  return value(label, add_each, Parameter::kValues);
}

Parameter& Arguments::list(const Label& label, std::vector<std::string>& target) {
  return list(label, append_to(target));
}

void Arguments::choice(const Label& label, std::string& target, std::vector<std::string> choices) {
  text(label, target).choices = std::move(choices);
}

void Arguments::rest(const Label& label, std::vector<std::string>& target) {
  value(label, append_to(target), Parameter::kRest);
}

}  // namespace mpager::cli
