#include "common/report/page.hpp"

#include <array>
#include <nlohmann/json.hpp>

#include "common/report/assets.hpp"

namespace mpager::report {
namespace {

using Json = nlohmann::json;

constexpr std::array kUnits{"text", "count", "share", "factor", "bytes", "nanoseconds", "seconds"};
constexpr std::array kStyles{"line", "dots", "scatter", "reference", "guide"};
constexpr std::array kKinds{"lines", "bars", "picture"};

const char* name_in(const auto& names, auto value) { return names.at(static_cast<size_t>(value)); }

Json describe(const Value& value) {
  return std::visit([](const auto& held) { return Json(held); }, value);
}

}  // namespace

// The JSON library finds these by their argument's namespace.
static void to_json(Json& json, const Axis& axis) {
  json = {{"title", axis.title},
          {"unit", name_in(kUnits, axis.unit)},
          {"logarithmic", axis.logarithmic}};
}

static void to_json(Json& json, const Point& point) { json = {point.x, point.y}; }

static void to_json(Json& json, const Series& series) {
  json = {
      {"name", series.name}, {"points", series.points}, {"style", name_in(kStyles, series.style)}};
}

static void to_json(Json& json, const View& view) {
  json = {{"label", view.label}, {"series", view.series}};
}

static void to_json(Json& json, const Picture& picture) {
  json = {{"columns", picture.columns}, {"counts", picture.counts}, {"extent", picture.extent}};
}

static void to_json(Json& json, const Figure& figure) {
  json = {{"kind", name_in(kKinds, figure.kind)},
          {"title", figure.title},
          {"note", figure.note},
          {"x", figure.x},
          {"y", figure.y},
          {"views", figure.views},
          {"picture", figure.picture},
          {"wide", figure.is_wide}};
}

static void to_json(Json& json, const Fact& fact) {
  json = {
      {"label", fact.label}, {"value", describe(fact.value)}, {"unit", name_in(kUnits, fact.unit)}};
}

static void to_json(Json& json, const Table& table) {
  json = {{"title", table.title}, {"columns", table.columns}, {"rows", Json::array()}};
  for (size_t row = 0; row < table.rows.size(); ++row) {
    Json& described = json["rows"].emplace_back();
    for (const Value& value : table.rows[row]) {
      described["values"].push_back(describe(value));
    }
    if (row < table.row_units.size()) {
      described["unit"] = name_in(kUnits, table.row_units[row]);
    }
  }
}

static void to_json(Json& json, const Section& section) {
  json = {{"title", section.title},
          {"note", section.note},
          {"facts", section.facts},
          {"figures", section.figures},
          {"tables", section.tables}};
}

std::string to_html(const Page& page) {
  const Json data{{"title", page.title},
                  {"subtitle", page.subtitle},
                  {"warnings", page.warnings},
                  {"sections", page.sections},
                  {"sharedSeries", page.shared_series}};
  // Users' text enters the file only here. Without a '<' it cannot end the element that holds it.
  std::string inert;
  for (const char letter : data.dump(-1, ' ', false, Json::error_handler_t::replace)) {
    inert += letter == '<' ? std::string_view("\\u003c") : std::string_view(&letter, 1);
  }
  return std::string(mpager_page_opening) + inert + mpager_page_closing;
}

}  // namespace mpager::report
