#include "userspace/cli/placeholders.hpp"

#include "common/base/text.hpp"
#include "common/policy/registry.hpp"
#include "userspace/control/control_client.hpp"

namespace mpager::cli {
namespace {

// The next part of name:key=value, in the last item of a list.
Offer offer_policies(const std::string& typed, bool live_only) {
  const std::string spec = typed.substr(typed.rfind(',') + 1);
  if (spec.starts_with('.') || spec.find('/') != std::string::npos) {
    return {"files"};
  }
  const std::vector<std::string> parts = split(spec, ':');
  const std::string kept = typed.substr(0, typed.size() - parts.back().size());
  Offer offer;
  for (const PolicyHandle& policy : builtin_policies()) {
    if (parts.size() == 1 && (!live_only || is_live(*policy))) {
      offer.words.push_back(kept + policy->name);
    } else if (parts.size() > 1 && parts.front() == policy->name) {
      for (const mpager_param& param : params_of(*policy)) {
        for (const std::string& choice : split(or_empty(param.choices), '|')) {
          offer.words.push_back((kept + param.name + "=").append(choice));
        }
      }
    }
  }
  return offer;
}

}  // namespace

const Placeholder kFile("FILE", [](auto&) { return Offer{"files"}; });
const Placeholder kTrace("TRACE", kFile.complete);
const Placeholder kFolder("DIR", [](auto&) { return Offer{"folders"}; });
const Placeholder kUser("USER", [](auto&) { return Offer{"users"}; });
const Placeholder kRun("NAME|PID", [](auto&) { return Offer{.words = names_of_own_runs()}; });
const Placeholder kPolicy("SPEC", [](auto& at) { return offer_policies(at.typed, false); });
const Placeholder kPolicies("SPEC,...", kPolicy.complete);
const Placeholder kLivePolicy("SPEC", [](auto& at) { return offer_policies(at.typed, true); });

}  // namespace mpager::cli
