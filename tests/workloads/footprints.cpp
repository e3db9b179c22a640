// Shapes of memory that test how the budget counts.
#include <thread>
#include <vector>

#include "tests/workloads/workload.hpp"

namespace workload {
namespace {

void sweep(const Pages& pages, Tag tag) {
  for (int round = 0; round < 2; ++round) {
    pages.expect(tag);
  }
}

// It gives the survey time to see that memory, as it would have with any that grows slowly.
void beside_unmanaged(int flags) {
  const Pages unmanaged = Pages::map(10 * kPagesInMiB, kReadWrite, flags);
  unmanaged.fill(1);
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  sweep(Pages::filled(2, 96 * kPagesInMiB), 2);
  unmanaged.expect(1);
}

// Each is small enough to be left young at first, and most are cut, moved or shared while it is.
void outgrow_youth() {
  std::vector<Pages> kept;
  for (Tag tag = 1; tag <= 300; ++tag) {
    Pages::filled(tag, 16).unmap();
    Pages pages = Pages::filled(tag, kPagesInMiB);
    if (tag % 7 == 0) {
      pages.quarter(0).unmap();
      pages = pages.slice(pages.count() / 4, pages.count() / 4 * 3);
    } else if (tag % 11 == 0) {
      pages =
          pages.moved_to(::mremap(pages.data(), pages.bytes(), 2 * pages.bytes(), MREMAP_MAYMOVE));
    } else if (tag % 13 == 0) {
      pages.advise(MADV_NOHUGEPAGE);  // which the survey would take for a stack's mark
    } else if (tag % 50 == 0) {
      await_success(start_child([&] { pages.expect(tag); }));
    } else if (tag % 5 == 0) {
      pages.unmap();
      pages = Pages(::sbrk(kPagesInMiB * kPageBytes), kPagesInMiB);
      pages.fill(tag);
    }
    kept.push_back(pages);
  }
  for (Tag tag = 1; tag <= kept.size(); ++tag) {
    kept[tag - 1].expect(tag);
  }
}

void map_briefly() {
  for (Tag tag = 1; tag <= 5000; ++tag) {
    const Pages pages = Pages::filled(tag, 4);
    pages.expect(tag);
    pages.unmap();
  }
}

void touch_sparsely() {
  constexpr size_t kStride = 2 * kPagesInMiB;
  const Pages pages = Pages::map(32'768 * kStride, kReadWrite, kAnonymous | MAP_NORESERVE);
  for (size_t page = 0; page < pages.count(); page += kStride) {
    pages.page(page).fill(1);
  }
  for (size_t page = 0; page < pages.count(); page += 64 * kStride) {
    pages.page(page).expect(1);
  }
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"beside-stack", [] { beside_unmanaged(kAnonymous | MAP_STACK); }},
                   {"beside-shared", [] { beside_unmanaged(MAP_SHARED | MAP_ANONYMOUS); }},
                   {"outgrow-youth", outgrow_youth},
                   {"brief", map_briefly},
                   {"sparse", touch_sparsely}});
}
