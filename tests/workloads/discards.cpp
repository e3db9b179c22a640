// Evicted pages are discarded by calls that pass the C library's madvise by.
#include <sys/shm.h>

#include "tests/workloads/advice_routes.hpp"
#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/residency.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace workload {
namespace {

using mpager::kernel::kAdviceGuardInstall;
using mpager::kernel::kAdviceGuardRemove;

// False if this kernel does not take the advice that way.
using Advise = bool (*)(const Pages&, int advice);

bool advise_raw(const Pages& pages, int advice) {
  return raw_call(SYS_madvise, pages.data(), pages.bytes(), advice) == 0;
}

bool advise_vectored(const Pages& pages, int advice) {
  return advise_through_pidfd(::syscall, pages.data(), pages.bytes(), advice).value_or(false);
}

bool advise_by_ring(const Pages& pages, int advice) {
  static AdviceRing ring;
  return ring.advise(pages.data(), pages.bytes(), advice).value_or(false);
}

bool refuses_writes(const Pages& page) {
  return ::getcwd(page.data(), kPageBytes) == nullptr && errno == EFAULT;
}

void discard_with(Advise advise) {
  const Pages pages = evicted(1);
  const Pages dropped = pages.quarter(0);
  const Pages guarded = pages.quarter(1);
  const Pages standing = pages.quarter(2);
  dropped.expect(advise(dropped, MADV_DONTNEED) ? kZeros : 1);
  if (advise(guarded, kAdviceGuardInstall)) {
    require(advise(guarded, kAdviceGuardRemove), "remove guards");
    guarded.expect(kZeros);
  }
  if (advise(standing, kAdviceGuardInstall)) {
    guarded.fill(2);
    crowd_out();
    for (size_t page = 0; page < standing.count(); page += 16) {
      require(refuses_writes(standing.page(page)), "a guard stands");
    }
    require(advise(standing, kAdviceGuardRemove), "remove guards");
    standing.expect(kZeros);
  }
  pages.quarter(3).expect(1);
}

// A neighbour then grows over the place, so no call that maps it passes the C library.
void attach_raw_over_evicted_pages() {
  const Pages pages = evicted(1);
  const Pages kept = pages.slice(0, 2 * kQuarter);
  const Pages covered = pages.slice(2 * kQuarter, 2 * kQuarter);
  const int segment = ::shmget(IPC_PRIVATE, covered.bytes(), 0600);
  const long attached = raw_call(SYS_shmat, segment, covered.data(), SHM_REMAP);
  ::shmctl(segment, IPC_RMID, nullptr);
  require(attached == reinterpret_cast<long>(covered.data()), "shmat");
  covered.page(0).expect(kZeros);
  require(raw_call(SYS_shmdt, covered.data()) == 0, "shmdt");
  require(raw_call(SYS_mremap, kept.data(), kept.bytes(), pages.bytes(), 0) > 0, "grow in place");
  covered.expect(kZeros);
  kept.expect(1);
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"raw", [] { discard_with(advise_raw); }},
                   {"vectored", [] { discard_with(advise_vectored); }},
                   {"io-uring", [] { discard_with(advise_by_ring); }},
                   {"raw-shm-remap", attach_raw_over_evicted_pages}});
}
