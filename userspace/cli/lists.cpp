#include "userspace/cli/lists.hpp"

#include <fmt/format.h>

#include "common/base/error.hpp"
#include "common/base/text.hpp"

namespace mpager::cli {

std::vector<std::string> items_of(const std::vector<std::string>& lists) {
  std::vector<std::string> items;
  for (const std::string& list : lists) {
    for (const std::string& item : split(list, ',')) {
      const size_t start = item.find_first_not_of(' ');
      if (start == std::string::npos) {
        throw InputError(fmt::format("the list '{}' has an empty item", excerpt(list)));
      }
      items.push_back(item.substr(start));
    }
  }
  return items;
}

std::vector<PolicySpec> parse_policies(const std::vector<std::string>& lists) {
  std::vector<PolicySpec> policies;
  for (const std::string& spec : items_of(lists)) {
    policies.push_back(parse_policy_spec(spec));
  }
  return policies;
}

}  // namespace mpager::cli
