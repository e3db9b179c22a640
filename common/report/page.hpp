// A report as data. assets/types.d.ts describes the same to the script that draws it.
// Every string is shown as text, whatever it holds.
#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

namespace mpager::report {

enum class Unit : uint8_t { kText, kCount, kShare, kFactor, kBytes, kNanoseconds, kSeconds };

// A number that is not finite shows as a gap.
using Value = std::variant<std::string, double>;

struct Axis {
  std::string title;
  Unit unit = Unit::kCount;
  bool logarithmic = false;
};

struct Point {
  double x = 0;
  double y = 0;
};

// Series of the same name have the same colour throughout a section.
struct Series {
  // The last two are grey: dashed and dotted.
  enum class Style : uint8_t { kLine, kDots, kScatter, kReference, kGuide };

  std::string name;
  std::vector<Point> points;  // in order of x
  Style style = Style::kLine;
};

// The reader picks one of a figure's views from a menu, which starts at the middle one.
struct View {
  std::string label;
  std::vector<Series> series;
};

// Counts over a grid that spans from the origin to `extent`.
struct Picture {
  uint32_t columns = 0;
  std::vector<uint64_t> counts;  // row by row, from the bottom
  Point extent;
};

struct Figure {
  // A bar shows the y of a series' first point.
  enum class Kind : uint8_t { kLines, kBars, kPicture };

  Kind kind = Kind::kLines;
  std::string title;
  std::string note;
  Axis x;
  Axis y;
  std::vector<View> views;
  Picture picture;
  bool is_wide = false;
};

struct Fact {
  std::string label;
  Value value;
  Unit unit = Unit::kCount;
};

struct Table {
  std::string title;
  std::vector<Axis> columns;
  std::vector<std::vector<Value>> rows;
  std::vector<Unit> row_units;  // if given, they take the place of the columns'
};

// One section shows at a time.
struct Section {
  std::string title;
  std::string note;
  std::vector<Fact> facts;
  std::vector<Figure> figures;
  std::vector<Table> tables;
};

struct Page {
  std::string title;
  std::string subtitle;
  std::vector<std::string> warnings;
  std::vector<Section> sections;
  std::vector<std::string> shared_series;  // these have the same colours in every section
};

// One file that needs no network.
std::string to_html(const Page& page);

}  // namespace mpager::report
