#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "common/base/size.hpp"
#include "common/trace/lines/line_decoder.hpp"
#include "common/trace/lines/string_numbering.hpp"
#include "common/trace/logs/log_format.hpp"

namespace mpager::trace {
namespace {

constexpr std::array kLogFormats{&kBlkparse, &kDrmemtrace, &kLackey};

const LogFormat* log_format_named(std::string_view name) {
  const auto* const found = std::ranges::find(kLogFormats, name, &LogFormat::name);
  return found != kLogFormats.end() ? *found : nullptr;
}

class LogDecoder : public LineDecoder {
 public:
  LogDecoder(ByteReader input, const LogFormat& format, const Paging& paging)
      : LineDecoder(std::move(input), kBlanks), format_(format), paging_(paging) {}

 private:
  void read_row(RawRequests& requests, size_t /*wanted*/) override {
    std::optional<Access> access;
    if (!rows_.is_comment() && !format_.read(rows_.fields(), access)) {
      reject_text(rows_.line(), fmt::format("is not a line that {} writes", format_.name));
    }
    if (access) {
      const size_t first = requests.ids.size();
      paging_.add_pages(access->position, access->length, requests.ids);
      if (!access->volume.empty()) {
        volumes_.keep_apart(access->volume, std::span(requests.ids).subspan(first));
      }
    }
  }

  const LogFormat& format_;
  const Paging paging_;
  Volumes volumes_;
};

}  // namespace

bool is_log_format(std::string_view format) { return log_format_named(format) != nullptr; }

std::string detect_log_format(std::string_view sample) {
  constexpr size_t kLinesProbed = 100;
  Rows rows(ByteReader(sample), kBlanks);
  try {
    while (rows.next() && rows.line_number() <= kLinesProbed) {
      for (const LogFormat* format : kLogFormats) {
        if (format->is_typical(rows.fields())) {
          return std::string(format->name);
        }
      }
    }
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): reading meets it again
  }
  return "";
}

std::unique_ptr<Decoder> open_log(ByteReader input, const ReadOptions& options,
                                  Findings& findings) {
  const LogFormat& format = *log_format_named(findings.format);
  refuse_column_options(options, format.name);
  refuse_option(!options.size_column.empty(), "--size-column", format.name);
  refuse_option(options.block_bytes != 0 && options.block_bytes != format.unit_bytes,
                "--block-size", format.name);
  const Paging paging{options.page_bytes != 0 ? options.page_bytes : kPageBytes, format.unit_bytes,
                      format.unit_bytes};
  findings.page_bytes = paging.page_bytes;
  findings.requests_are = format.accesses;
  findings.description = findings.requests_are + paging.describe();
  return std::make_unique<LogDecoder>(std::move(input), format, paging);
}

}  // namespace mpager::trace
