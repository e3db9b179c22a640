#pragma once

#include <nlohmann/json.hpp>
#include <string>

#include "sim/output/table.hpp"

namespace mpager::sim {

using Json = nlohmann::ordered_json;

Json json_of(const Row& row);

// Bytes of a name that are not UTF-8 are replaced.
inline std::string json_text(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace mpager::sim
