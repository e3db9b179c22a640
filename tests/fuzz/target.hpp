#pragma once

#include <fuzzer/FuzzedDataProvider.h>

#include <string>

namespace mpager::fuzz {

// Registers a target. It may refuse its input with an InputError; any other exception is a finding.
struct Target {
  Target(const char* name, void (*run)(FuzzedDataProvider& input));
};

// The path of a file in RAM, whose contents these are until the next call.
std::string as_file(const std::string& contents);

// Aborts, so that the input is kept.
void expect(bool condition, const char* what);

}  // namespace mpager::fuzz
