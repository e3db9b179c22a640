// Makes each memory call by one of the routes that lead to the kernel, chosen at random.
#pragma once

#include <random>

#include "tests/workloads/advice_routes.hpp"
#include "tests/workloads/raw_call.hpp"

namespace workload {

class MemoryCalls {
 public:
  MemoryCalls(uint64_t seed, bool may_go_raw) : random_(seed), may_go_raw_(may_go_raw) {}

  // `function` is the C library's name for the call. The result is as that gives it.
  template <typename Function, typename... Arguments>
  long call(long number, Function function, Arguments... arguments) {
    if (!may_go_raw_ || random_() % 2 != 0) {
      return (long)function(arguments...);
    }
    const long result = raw_call(number, arguments...);
    return mpager::raw::failed(result) ? (errno = static_cast<int>(-result), -1) : result;
  }

  // For calls that the C library has no name for.
  template <typename... Arguments>
  long call_by_number(long number, Arguments... arguments) {
    return call(
        number, [&](auto...) { return ::syscall(number, arguments...); }, arguments...);
  }

  bool advise(char* address, size_t bytes, int advice) {
    std::optional<bool> is_taken;
    if (const uint64_t route = random_() % 8; route == 0) {
      is_taken = ring_.advise(address, bytes, advice);
    } else if (route == 1) {
      is_taken = advise_through_pidfd([&](auto... words) { return call_by_number(words...); },
                                      address, bytes, advice);
    }
    return is_taken ? *is_taken : call(SYS_madvise, ::madvise, address, bytes, advice) == 0;
  }

 private:
  std::mt19937_64 random_;
  bool may_go_raw_;
  AdviceRing ring_;
};

}  // namespace workload
