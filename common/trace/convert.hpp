#pragma once

#include <string>

#include "common/trace/trace_reader.hpp"

namespace mpager::trace {

inline constexpr const char* kWritableFormats =
    "text|csv|tsv|oracleGeneral|u32le|u32be|u64le|u64be";

// Writes all that the reader has to a file, whole or not at all, or to standard output for "-".
// The file's name decides its compression, and its format if that is "auto". Throws InputError
// rather than lose a column or the top of an id.
void convert(TraceReader& reader, const std::string& path, const std::string& format);

}  // namespace mpager::trace
