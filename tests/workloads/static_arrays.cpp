// Arrays that the loader maps. Each is checked at once, before the survey could have found it.
#include "tests/workloads/residency.hpp"

namespace workload {
namespace {

alignas(kPageBytes) char global_array[kRegionPages * kPageBytes];
// It is smaller, since the loader fills it with zeros before there is a budget.
alignas(kPageBytes) thread_local char local_array[10 * kPagesInMiB * kPageBytes];

void fill(auto& array) { rewrite_within_budget({array, sizeof array / kPageBytes}, kZeros, 1); }

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"global", [] { fill(global_array); }}, {"local", [] { fill(local_array); }}});
}
