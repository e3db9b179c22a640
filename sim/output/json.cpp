#include "sim/output/json.hpp"

#include <nlohmann/json.hpp>

#include "common/base/text.hpp"
#include "sim/chain/solve/evaluation.hpp"
#include "sim/output/sweep_results.hpp"

namespace mpager::sim {
namespace {

using Json = nlohmann::ordered_json;

// Bytes of a name that are not UTF-8 are replaced.
std::string json_text(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

Json json_of(const Row& row) {
  const auto convert = []<typename Held>(const Held& held) {
    if constexpr (std::is_same_v<Held, std::monostate>) {
      return Json();
    } else {
      return Json(held);
    }
  };
  Json object;
  for (const Field& field : row) {
    object[field.name] = std::visit(convert, field.value);
  }
  return object;
}

}  // namespace

std::string json_object(const Row& row) { return json_text(json_of(row)); }

std::string json_array(const std::vector<Row>& rows) {
  Json array = Json::array();
  for (const Row& row : rows) {
    array.push_back(json_of(row));
  }
  return json_text(array);
}

std::string sweep_as_json(const Sweep& sweep, std::span<const Cell> cells) {
  Json rows = Json::array();
  for (const Cell& cell : cells) {
    Json row = json_of(row_of(sweep, cell));
    row["refits"] = cell.result.refits;
    if (const std::optional<uint64_t> hard_faults = cell.result.hard_faults) {
      row["hard_faults"] = *hard_faults;
    }
    for (const auto& [key, value] : cell.result.report) {
      row["report"][key] = std::visit([](const auto& held) { return Json(held); }, value);
    }
    rows.push_back(std::move(row));
  }
  return json_text(rows);
}

std::string evaluations_as_json(const Evaluations& all) {
  const auto describe = [&](const Rate& rate) {
    const std::optional<double> ratio = all.ratio_to_optimum(rate);
    return Json{{"rate", rate.value},
                {"ratio", ratio ? Json(*ratio) : Json()},
                {"exact", rate.exact},
                {"standard_error", rate.standard_error}};
  };
  Json rows = Json::array();
  for (const auto& [policy, rates] : all.results) {
    Json row{{"policy", policy}};
    row.update(describe(rates.real));
    if (rates.eager) {
      row["eager"] = describe(*rates.eager);
    }
    rows.push_back(std::move(row));
  }
  return json_text(rows);
}

std::string policies_as_json(std::span<const PolicyHandle> policies) {
  Json rows = Json::array();
  for (const PolicyHandle& policy : policies) {
    Json parameters = Json::array();
    for (const mpager_param& param : params_of(*policy)) {
      parameters.push_back({{"name", param.name},
                            {"default", param.default_value},
                            {"values", describe_values(param)},
                            {"help", or_empty(param.help)}});
    }
    rows.push_back({{"name", policy->name},
                    {"summary", or_empty(policy->summary)},
                    {"live", is_live(*policy)},
                    {"parameters", parameters}});
  }
  return json_text(rows);
}

}  // namespace mpager::sim
