// Streams the document and keeps only the matrix, so that a large file needs no more memory.
#include <istream>
#include <nlohmann/json.hpp>
#include <string>

#include "common/base/error.hpp"
#include "common/base/format_version.hpp"
#include "common/base/size.hpp"
#include "sim/chain/file/matrix_text.hpp"

namespace mpager::sim {
namespace {

using Json = nlohmann::json;

constexpr size_t kDeepestNesting = 64;
// The parser holds all the text since the last string or number.
constexpr uint64_t kLongestToken = 16 * kMiB;

class Text : public std::streambuf {
 public:
  explicit Text(trace::ByteReader input) : input_(std::move(input)) {}

  void end_token() { token_bytes_ = 0; }

 private:
  int_type underflow() override {
    const std::string_view part = input_.peek();
    input_.consume(part.size());
    token_bytes_ += part.size();
    if (token_bytes_ > kLongestToken) {
      throw InputError("more than " + format_size(kLongestToken) +
                       " of it is one value or none, which is mpager's limit");
    }
    char* const start = const_cast<char*>(part.data());
    setg(start, start, start + part.size());
    return part.empty() ? traits_type::eof() : traits_type::to_int_type(*start);
  }

  trace::ByteReader input_;
  uint64_t token_bytes_ = 0;
};

class MatrixCollector : public nlohmann::json_sax<Json> {
 public:
  explicit MatrixCollector(Text& text) : text_(text) {}

  Rows rows() && {
    if (!has_matrix_) {
      throw InputError(
          R"(expected the transition matrix under "P", as in {"P": [[0, 1], [1, 0]]})");
    }
    return std::move(rows_);
  }

  bool null() override { return take(nullptr); }
  bool boolean(bool value) override { return take(value); }
  bool number_integer(int64_t value) override { return take(value); }
  bool number_unsigned(uint64_t value) override { return take(value); }
  bool number_float(double value, const std::string& /*text*/) override { return take(value); }
  bool string(std::string& /*value*/) override { return take(Json::value_t::string); }
  bool binary(binary_t& /*value*/) override { return take(Json::value_t::binary); }
  bool start_object(size_t /*size*/) override { return take(Json::value_t::object); }
  bool start_array(size_t /*size*/) override { return take(Json::value_t::array); }
  bool end_object() override { return leave(); }
  bool end_array() override { return leave(); }

  bool key(std::string& name) override {
    text_.end_token();
    if (depth_ == 1) {
      key_ = name;
    }
    return true;
  }

  bool parse_error(size_t /*offset*/, const std::string& /*token*/,
                   const Json::exception& error) override {
    const std::string message = error.what();
    throw InputError("invalid JSON: " + message.substr(message.find("] ") + 2, 200));
  }

 private:
  // An array or object is still empty here.
  bool take(const Json& value) {
    if (value.is_number() || value.is_string()) {
      text_.end_token();
    }
    if (matrix_depth_ != 0) {
      add_to_matrix(value);
    } else if (depth_ == 1 && key_ == kFormatVersionKey) {
      check_format_version(Json{{key_, value}}, kChainFormat);
    } else if (value.is_array() && (depth_ == 0 || (depth_ == 1 && key_ == "P"))) {
      rows_.clear();
      has_matrix_ = true;
      matrix_depth_ = depth_ + 1;
    }
    if (value.is_structured() && ++depth_ > kDeepestNesting) {
      throw InputError("it is nested more than " + std::to_string(kDeepestNesting) +
                       " deep, which is mpager's limit");
    }
    return true;
  }

  void add_to_matrix(const Json& value) {
    const auto row = [](size_t state) { return "the row of state " + std::to_string(state); };
    if (depth_ == matrix_depth_) {
      if (!value.is_array()) {
        throw InputError(row(rows_.size()) + " is not an array");
      }
      rows_.emplace_back();
    } else if (value.is_number()) {
      rows_.back().push_back(value.get<double>());
    } else {
      throw InputError(row(rows_.size() - 1) + " holds a JSON " + value.type_name() +
                       " where a number belongs");
    }
    check_states(std::max(rows_.size(), rows_.back().size()));
  }

  bool leave() {
    if (depth_-- == matrix_depth_) {
      matrix_depth_ = 0;
    }
    return true;
  }

  Text& text_;
  size_t depth_ = 0;
  size_t matrix_depth_ = 0;  // of its rows, while it is being read
  std::string key_;          // the latest of the outermost object
  bool has_matrix_ = false;
  Rows rows_;
};

}  // namespace

Rows parse_json_matrix(trace::ByteReader input) {
  Text text(std::move(input));
  std::istream stream(&text);
  MatrixCollector collector(text);
  Json::sax_parse(stream, &collector, Json::input_format_t::json, /*strict=*/true,
                  /*ignore_comments=*/true);
  return std::move(collector).rows();
}

}  // namespace mpager::sim
